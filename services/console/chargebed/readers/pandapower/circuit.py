"""The OpenDSS commands that a conversion gathers, and what it assumed on the way."""

from collections import defaultdict
from dataclasses import dataclass, field

from msgspec.structs import replace

from chargebed.readers.pandapower.tables import Row
from chargebed_core.errors import some_of
from chargebed_grid.network import Network


@dataclass
class Circuit:
    # Each command, after the row of the file that it stands for.
    commands: list[tuple[str, str]] = field(default_factory=list)
    # For each remark, what it applies to. One that applies to the whole network has nothing.
    remarks: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    # By line, its `std_type` and the factor on that type's rating. The file's text never reaches OpenDSS.
    codes: dict[str, tuple[str, float]] = field(default_factory=dict)

    def add(self, row: Row | str, command: str, **properties: str | float) -> None:
        """Text is passed as it is, so it must not come from the file other than through `Row.name`."""
        self.commands.append((str(row), " ".join([command, *(f"{k}={v}" for k, v in properties.items())])))

    def remark(self, remark: str, *rows: Row | str) -> None:
        self.remarks[remark] += map(str, rows)

    def with_codes(self, network: Network) -> Network:
        lines = []
        for line in network.lines:
            code, factor = self.codes.get(line.name, ("", 1.0))
            lines.append(replace(line, code=code, code_factor=factor))
        return replace(network, lines=tuple(lines))

    def notes(self) -> list[str]:
        return [
            f"{remark}: {some_of(dict.fromkeys(rows), most=5)}." if rows else f"{remark}."
            for remark, rows in self.remarks.items()
        ]
