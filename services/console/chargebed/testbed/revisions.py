"""Runs with a grid or a coordinator that was written for the first revision of the protocol."""

from collections.abc import Mapping
from dataclasses import replace

from msgspec import structs

from chargebed.scenario.model import Scenario
from chargebed.scenario.strategies import Entry
from chargebed_core.errors import RunError
from chargebed_core.protocol import topics
from chargebed_core.protocol.sim import StrategyChoice
from chargebed_core.strategies.builtin import BUILT_IN
from chargebed_core.strategies.builtin.parameters import LATER_PARAMETERS
from chargebed_core.strategies.strategy import Meter
from chargebed_grid.messages import Result

LATER_METERS: tuple[Meter, ...] = ("phases", "limits")


def for_revisions(entry: Entry, scenario: Scenario, revisions: Mapping[str, int]) -> Entry:
    """Leaves out the meters that they do not know, and refuses the keys that they would pass over."""
    earlier = [service for service in (topics.GRID, topics.COORDINATOR) if revisions.get(service) == 0]
    _, heartbeat_ticks = entry.meter_settings.ticks(scenario.time.tick_seconds)
    for service in earlier:
        for key, is_needed in (
            ("links.qos", service == topics.GRID and scenario.links.qos),
            ("fleet.participation", service == topics.GRID and entry.others),
            ("the section meters", heartbeat_ticks > 1),
            (f"the meter losses of {entry.label}", "losses" in entry.meters),
        ):
            if is_needed:
                raise RunError(f"The {service} is of an earlier release, which ignores {key}. Update it.")
    return replace(entry, meters=tuple(m for m in entry.meters if not (earlier and m in LATER_METERS)))


def for_any_revision(choice: StrategyChoice) -> StrategyChoice:
    """Moves the parameters that a released service would refuse to a field that it passes over."""
    later = {k: v for k, v in choice.parameters.items() if k in LATER_PARAMETERS and choice.name in BUILT_IN}
    first = {key: value for key, value in choice.parameters.items() if key not in later}
    return structs.replace(choice, parameters=first, later_parameters=later)


def without_pass_records(result: Result, entry: Entry) -> Result:
    """A released coordinator sends the data for ODVF's error as records, and not as `figure_data`."""
    if entry.choice.name != "odvf":
        return result
    data = ("first_pass_kw", "first_pass_forecast_kw", "first_pass_session")
    return structs.replace(
        result,
        records=[record for record in result.records if record[1] not in data],
        all_records=[record for record in result.all_records if record[1] not in data],
    )
