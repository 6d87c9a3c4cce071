"""Which buses and branches are live, given the switches and what is in service."""

from collections import defaultdict
from dataclasses import dataclass

from chargebed.readers.pandapower.options import Options
from chargebed.readers.pandapower.tables import Net, Row
from chargebed_core.errors import InputError

_END_COLUMNS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus"), "switch": ("bus", "element")}
_SWITCHED = {"l": "line", "t": "trafo"}
# By which the low side of a delta-star transformer lags in OpenDSS.
_DELTA_STAR_DEG = 30.0
_SAME_ANGLE_DEG = 0.01


@dataclass(frozen=True)
class Branch:
    """A line, a transformer, or a switch between two buses."""

    row: Row
    buses: tuple[Row, ...]
    closed: tuple[bool, ...]
    has_open_switch: bool


def is_star_star(trafo: Row) -> bool:
    """Any other is converted as delta and earthed star."""
    return trafo.text("vector_group").lower().rstrip("0123456789") == "ynyn"


class Connectivity:
    def __init__(self, net: Net, options: Options) -> None:
        self.buses = {bus.index: bus for bus in net.rows("bus")}
        slacks = [gen for gen in net.rows("gen") if gen.flag("slack", False)]
        self.sources = [
            row for row in net.rows("ext_grid") + slacks if row.in_service and self.bus(row).in_service
        ]
        if not self.sources:
            raise InputError("No ext_grid is in service at a bus in service, so the network has no supply.")
        self.branches = self._branches(net)
        # For each live bus, how far its angle in OpenDSS lags that in pandapower.
        self.lag_deg: dict[int, float] = {}
        self._has_angles = options.calculate_voltage_angles
        self._trace()

    def bus(self, row: Row, column: str = "bus") -> Row:
        if (index := row.number(column)) not in self.buses:
            raise row.error(f"Its {column} is {index:g}, and there is no such bus.")
        return self.buses[int(index)]

    def angle_deg(self, row: Row, column: str) -> float:
        return row.number(column, 0) if self._has_angles else 0

    def is_live(self, bus: Row) -> bool:
        return bus.index in self.lag_deg

    def _branches(self, net: Net) -> list[Branch]:
        rows = {table: {row.index: row for row in net.rows(table)} for table in _SWITCHED.values()}
        couplers, opened = [], set()
        for switch in net.rows("switch"):
            kind, is_closed = switch.text("et"), switch.flag("closed", True)
            if kind not in ("b", "t3", *_SWITCHED):
                raise switch.error(f"et must be b, l, t or t3, not {ascii(kind)[:40]}.")
            if kind == "b" and is_closed:
                couplers.append(switch)
            elif kind in _SWITCHED and not is_closed:
                table, bus = _SWITCHED[kind], self.bus(switch)
                row = rows[table].get(int(switch.number("element")))
                if row is None or all(row.number(column) != bus.index for column in _END_COLUMNS[table]):
                    raise switch.error(f"It is open, but its element is no {table} that ends at {bus}.")
                opened.add((table, row.index, bus.index))
        branches = []
        for row in (*rows["trafo"].values(), *rows["line"].values(), *couplers):
            if row.in_service:
                buses = tuple(self.bus(row, column) for column in _END_COLUMNS[row.table])
                parted = [(row.table, row.index, bus.index) in opened for bus in buses]
                closed = tuple(bus.in_service and not off for bus, off in zip(buses, parted, strict=True))
                branches.append(Branch(row, buses, closed, any(parted)))
        return branches

    def _trace(self) -> None:
        """OpenDSS shifts a transformer's angle by 0 or 30 degrees, which matters only around a loop."""
        links: dict[int, list[tuple[int, float, Row]]] = defaultdict(list)
        for branch in self.branches:
            if all(branch.closed):
                row, (near, far), lag_deg = branch.row, branch.buses, 0.0
                if row.table == "trafo":
                    lag_deg = (0 if is_star_star(row) else _DELTA_STAR_DEG) - self.angle_deg(
                        row, "shift_degree"
                    )
                links[near.index].append((far.index, lag_deg, row))
                links[far.index].append((near.index, -lag_deg, row))
        for source in self.sources:
            reached = [] if self.is_live(self.bus(source)) else [self.bus(source).index]
            self.lag_deg.setdefault(self.bus(source).index, 0.0)
            for here in reached:
                for there, lag_deg, row in links[here]:
                    expected_deg = self.lag_deg[here] + lag_deg
                    if there not in self.lag_deg:
                        self.lag_deg[there] = expected_deg
                        reached.append(there)
                    elif abs((self.lag_deg[there] - expected_deg + 180) % 360 - 180) > _SAME_ANGLE_DEG:
                        raise row.error(
                            "It closes a loop through transformers whose phase shifts or vector groups "
                            "differ, which chargebed does not convert. Take it out of service."
                        )
