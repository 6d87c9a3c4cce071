"""Which strategies a run compares, under which labels and with which parameters."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from chargebed.scenario.loading import load_scenario
from chargebed.scenario.meters import MeterSettings
from chargebed.scenario.model import Scenario
from chargebed.scenario.strategy_objects import as_file
from chargebed_core.errors import InputError, did_you_mean
from chargebed_core.protocol.sim import StrategyChoice
from chargebed_core.protocol.topics import checked_name
from chargebed_core.strategies.builtin import BUILT_IN, PAPER
from chargebed_core.strategies.catalogue import Catalogue
from chargebed_core.strategies.files import StrategyFile
from chargebed_core.strategies.strategy import Meter, Strategy


@dataclass(frozen=True)
class Entry:
    label: str
    choice: StrategyChoice
    meters: tuple[Meter, ...]
    plans_ahead: bool
    has_messages: bool
    meter_settings: MeterSettings
    # Of a user's strategy, as it was when it was chosen.
    file: StrategyFile | None = field(default=None, repr=False)


Wanted = str | Path | Strategy


def select_strategies(
    scenario: Scenario, wanted: Wanted | Iterable[Wanted] | None, strategy_files: Iterable[str | Path] = ()
) -> tuple[list[Entry], Catalogue]:
    """`wanted` holds names, labels, Python files and objects. None: the paper's, and the user's own."""
    words = None if wanted is None else _words(wanted)
    if words == []:
        raise InputError("No strategy is named. `chargebed strategies` lists them.")
    files = [word for word in words or () if word.endswith(".py")]
    catalogue = Catalogue([*strategy_files, *files])
    # Also those that do not run: a misspelt name would otherwise tune nothing, silently.
    tuned = {label: _entry(label, scenario, catalogue) for label in scenario.strategies}
    labels: list[str] = []
    for word in words or [*(strategy.name for strategy in PAPER), *tuned, *catalogue.from_files()]:
        labels += Catalogue([word]).from_files() if word in files else [word]
    entries = []
    for label in dict.fromkeys(labels):
        if label not in tuned and not catalogue.has(label):
            raise InputError(
                f"There is no strategy {label}. {did_you_mean(label, [*catalogue.names(), *tuned])}"
            )
        entries.append(tuned.get(label) or _entry(label, scenario, catalogue))
    folders = ["inputs", *(entry.label.lower() for entry in entries)]
    for folder in {folder for folder in folders if folders.count(folder) > 1}:
        raise InputError(f"The label {folder} would share a folder of the results with another. Rename it.")
    return entries, catalogue


def _words(wanted: Wanted | Iterable[Wanted]) -> list[str]:
    items = (
        wanted.split(",") if isinstance(wanted, str) else wanted if isinstance(wanted, Iterable) else [wanted]
    )
    words: list[str] = []
    objects: dict[str, Strategy] = {}
    for item in items:
        if isinstance(item, type):
            raise InputError(f"{item.__name__} is a class. Pass a Strategy(...) that has it as one half.")
        if not isinstance(item, Strategy):
            words.append(str(item).strip())
        elif BUILT_IN.get(item.name) is item:
            words.append(item.name)
        elif objects.setdefault(item.name, item) is not item:
            raise InputError(f"Two of the strategies are named {item.name}. Rename one.")
        else:
            words.append(str(as_file(item)))
    return list(filter(None, words))


def _entry(label: str, scenario: Scenario, catalogue: Catalogue) -> Entry:
    settings = dict(scenario.strategies.get(label, {}))
    name = str(settings.pop("use", label))
    if name != label and catalogue.has(label):
        raise InputError(
            f"strategies.{label} uses {name}, but {label} is another strategy. Choose a new label."
        )
    if not catalogue.has(name):
        hint = " A new label needs `use: NAME`." if name == label else ""
        raise InputError(
            f"strategies.{label}: no strategy {name}. {did_you_mean(name, catalogue.names())}{hint}"
        )
    strategy = catalogue.find(name)
    # A user's strategy may have a parameter of that name.
    own_meters = None if "meters" in strategy.parameters.__struct_fields__ else settings.pop("meters", None)
    choice = catalogue.choose(name, settings)
    return Entry(
        checked_name(label, "The label"),
        choice,
        strategy.meters,
        strategy.plans_ahead,
        bool(strategy.messages),
        _meter_settings(label, scenario, own_meters),
        next((file for file in catalogue.files() if file.checksum == choice.checksum), None),
    )


def _meter_settings(label: str, scenario: Scenario, own: object) -> MeterSettings:
    """The scenario's, with the strategy's own keys over them."""
    if own is None:
        return scenario.meters
    try:
        if not isinstance(own, dict):
            raise InputError("meters is a section, with keys of its own.")
        return load_scenario(None, {"meters": scenario.meters.model_dump() | own}).meters
    except InputError as error:
        raise InputError(f"strategies.{label}: {error}") from None
