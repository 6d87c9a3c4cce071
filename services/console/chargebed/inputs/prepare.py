"""Everything that a run needs, read, checked and drawn once for all its strategies."""

import hashlib
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from chargebed.inputs.chargers import Charger, draw_chargers
from chargebed.inputs.limits import Limits, available_kw_by_slot, with_line_ratings
from chargebed.inputs.link_plan import plan_links
from chargebed.inputs.sessions import draw_sessions
from chargebed.inputs.street import build_street
from chargebed.readers.charging_session import ChargingSession
from chargebed.readers.prices import slot_prices
from chargebed.scenario.model import Scenario
from chargebed.timeline import Timeline
from chargebed_core.errors import InputError, RunError
from chargebed_grid.arrays import Floats
from chargebed_grid.messages import LinkPlan, Series
from chargebed_grid.network import Demand, Network
from chargebed_grid.power.recorder import without_evs


@dataclass(frozen=True)
class Inputs:
    """Plain data that can be pickled. Using it reads no file."""

    scenario: Scenario
    timeline: Timeline
    network: Network
    demand: Demand
    # The network with no EVs.
    baseline: Series
    limits: Limits
    price_per_kwh: Floats
    chargers: list[Charger]
    sessions: dict[str, tuple[ChargingSession, ...]]
    links: LinkPlan
    # SHA-256 by path.
    checksums: dict[str, str]
    notes: tuple[str, ...]

    @property
    def available_kw(self) -> float:
        """The lowest, if it varies."""
        return float(self.limits.available_kw.min())


def prepare(scenario: Scenario) -> Inputs:
    _check_settings_have_their_file(scenario)
    timeline = scenario.time.timeline()
    prices = slot_prices(scenario.tariff, timeline)
    street = build_street(scenario, timeline)
    network = with_line_ratings(street.network, scenario.network)
    available_kw, available_notes = available_kw_by_slot(scenario.network, timeline, street.available_kw)
    chargers, charger_notes = draw_chargers(scenario.fleet, street, scenario.seed)
    sessions, session_notes = draw_sessions(scenario, timeline, chargers)
    try:
        baseline = without_evs(network, street.demand)
    except RunError as error:
        raise InputError(f"Even with no EVs: {error}") from None
    notes = [*street.notes, *charger_notes, *session_notes, *prices.notes, *available_notes]
    if (unknown := np.isnan(available_kw)).any():
        most_kw = max(baseline.source_kw.array().max(), 1) + sum(charger.max_kw for charger in chargers)
        available_kw[unknown] = unreached_kw = math.ceil(1.5 * most_kw)
        notes.append(
            f"The model has no transformer at its source, so available power is {unreached_kw:g} kW, "
            "which the load cannot reach. Set network.available_kw for a real limit."
        )
    limits = Limits(scenario.network, available_kw, not unknown.all())
    links = plan_links(scenario.links, timeline, network, chargers, list(limits.metered_phases(network)))
    tables = (scenario.fleet.sessions_file, scenario.tariff.file, scenario.network.available.file)
    files = [*street.files, *filter(None, tables)]
    return Inputs(
        scenario,
        timeline,
        network,
        street.demand,
        baseline,
        limits,
        prices.price_per_kwh,
        chargers,
        sessions,
        links,
        {str(file): _sha256(file) for file in files},
        tuple(notes),
    )


def _check_settings_have_their_file(scenario: Scenario) -> None:
    for settings, file_key, file in (
        (scenario.households, "households.file", scenario.households.file),
        (scenario.fleet.sessions, "fleet.sessions_file", scenario.fleet.sessions_file),
        (scenario.tariff, "tariff.file", scenario.tariff.file),
        (scenario.network.available, "network.available.file", scenario.network.available.file),
    ):
        stated = sorted(settings.model_dump(exclude_defaults=True).keys() - {"bands"})
        if stated and file is None:
            raise InputError(f"{settings.key}.{stated[0]} says how to read {file_key}, which is not set.")


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
