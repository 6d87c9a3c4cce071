"""Runs with a grid or a coordinator that was written for the first revision of the protocol."""

from collections.abc import Mapping
from dataclasses import replace

from chargebed.scenario.model import Scenario
from chargebed.scenario.strategies import Entry
from chargebed_core.errors import RunError
from chargebed_core.protocol import topics
from chargebed_core.strategies.strategy import Meter

LATER_METERS: tuple[Meter, ...] = ("phases", "limits")


def for_revisions(entry: Entry, scenario: Scenario, revisions: Mapping[str, int]) -> Entry:
    """Leaves out the meters that they do not know, and refuses the keys that they would pass over."""
    earlier = [service for service in (topics.GRID, topics.COORDINATOR) if revisions.get(service) == 0]
    _, heartbeat_ticks = entry.meter_settings.ticks(scenario.time.tick_seconds)
    for service in earlier:
        for key, is_needed in (
            ("links.qos", service == topics.GRID and scenario.links.qos),
            ("the section meters", heartbeat_ticks > 1),
        ):
            if is_needed:
                raise RunError(f"The {service} is of an earlier release, which ignores {key}. Update it.")
    return replace(entry, meters=tuple(m for m in entry.meters if not (earlier and m in LATER_METERS)))
