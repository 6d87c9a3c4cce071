"""The tables of a run folder: those of `inputs/`, and those of one strategy."""

from collections.abc import Sequence
from pathlib import Path

import msgspec
import numpy as np

from chargebed.inputs.prepare import Inputs
from chargebed.results import violations
from chargebed.results.drivers import SessionResult
from chargebed.results.files import write_columns, write_json, write_series, write_table
from chargebed.results.outcome import Outcome
from chargebed_core.site import Connection
from chargebed_grid.comms.traffic import FLOWS
from chargebed_grid.messages import LinkCounts, Result, Series, Traffic
from chargebed_grid.network import House


def write_inputs(folder: Path, inputs: Inputs) -> None:
    network, houses, chargers = inputs.network, inputs.network.houses, inputs.chargers
    pairs = [(charger, session) for charger in chargers for session in inputs.sessions[charger.name]]

    def places(found: Sequence[House | Connection]) -> dict[str, list[str]]:
        return {
            "area": [network.areas[each.area].name for each in found],
            "phases": [" ".join(network.phases[phase].name for phase in each.phases) for each in found],
        }

    write_columns(
        folder / "sessions.csv",
        charger=[charger.name for charger, _ in pairs],
        house=[houses[charger.house].name for charger, _ in pairs],
        plug_in_slot=[session.plug_in_slot for _, session in pairs],
        plug_out_slot=[session.plug_out_slot for _, session in pairs],
        energy_kwh=[session.energy_kwh for _, session in pairs],
        max_kw=[charger.max_kw for charger, _ in pairs],
        willingness_to_pay=[charger.willingness_to_pay for charger, _ in pairs],
        stated_plug_out_slot=[session.stated_plug_out_slot for _, session in pairs],
        beyond_window_kwh=[session.beyond_window_kwh for _, session in pairs],
        battery_energy_kwh=[session.energy_kwh * inputs.scenario.fleet.efficiency for _, session in pairs],
    )
    write_columns(
        folder / "series.csv",
        slot=range(inputs.timeline.slots),
        time=[time.isoformat() for time in inputs.timeline.local_times()],
        price_per_kwh=inputs.price_per_kwh,
        base_kw=inputs.baseline.source_kw.array().round(6),
        available_kw=[inputs.available_kw] * inputs.timeline.slots,
        base_min_voltage_pu=violations.voltage_pu(inputs, inputs.baseline).min(axis=1).round(6),
        base_violation=violations.without_evs(inputs).any.astype(int),
    )
    write_columns(
        folder / "chargers.csv",
        charger=[charger.name for charger in chargers],
        house=[houses[charger.house].name for charger in chargers],
        **places([charger.connection for charger in chargers]),
        max_kw=[charger.max_kw for charger in chargers],
        min_kw=[charger.connection.rating.min_kw for charger in chargers],
        step_kw=[charger.connection.rating.step_kw for charger in chargers],
        real=[int(charger.external is not None) for charger in chargers],
    )
    names, nominal_v = [house.name for house in houses], [house.nominal_v for house in houses]
    write_columns(folder / "houses.csv", house=names, **places(houses), nominal_v=nominal_v)
    ratings = ((transformer.name, transformer.rating_kva) for transformer in network.transformers)
    write_table(folder / "transformers.csv", ("transformer", "rating_kva"), ratings)
    _write_network_series(folder, inputs, inputs.baseline)


def write_strategy(folder: Path, outcome: Outcome) -> None:
    inputs, result = outcome.inputs, outcome.result
    write_series(folder / "charging_kw.csv", [c.name for c in inputs.chargers], outcome.charging_kw)
    _write_network_series(folder, inputs, result.series)
    write_columns(
        folder / "grid.csv",
        slot=range(inputs.timeline.slots),
        load_kw=outcome.load_kw.round(6),
        ev_kw=outcome.charging_kw.sum(axis=1).round(6),
        losses_kw=result.series.losses_kw.array().round(6),
        min_voltage_pu=outcome.voltage_pu.min(axis=1).round(6),
        **{name: flags.astype(int) for name, flags in vars(outcome.broken).items()},
    )
    write_table(folder / "sessions.csv", SessionResult._fields, outcome.got)
    _write_traffic(folder, inputs, result)
    write_table(folder / "records.csv", ("tick", "name", "value"), result.records)
    if result.devices:
        setpoints_kw = np.array([log.setpoint_kw for log in result.devices.values()]).T
        write_series(folder / "commanded_kw.csv", list(result.devices), setpoints_kw)
    _write_transport(folder, result)


def _write_network_series(folder: Path, inputs: Inputs, series: Series) -> None:
    transformers = [transformer.name for transformer in inputs.network.transformers]
    write_series(folder / "loading_pct.csv", transformers, violations.loading_pct(inputs, series))
    write_series(
        folder / "voltage_v.csv", [house.name for house in inputs.network.houses], series.house_v.array(), 4
    )


def _write_traffic(folder: Path, inputs: Inputs, result: Result) -> None:
    rows = list(result.traffic)
    for name, log in result.devices.items():
        link = log.traffic
        for direction, count, size in (
            ("down", link.down_messages, link.down_bytes),
            ("up", link.up_messages, link.up_bytes),
        ):
            rows.append(Traffic("device", name, direction, count, count, size, size, size))
    own = [name for name in Traffic.__struct_fields__ if name != "link"]
    write_columns(
        folder / "messages.csv",
        **{name: [getattr(row, name) for row in rows] for name in own},
        **{name: [getattr(row.link, name, None) for row in rows] for name in LinkCounts.__struct_fields__},
    )
    by_slot = result.traffic_by_tick.array().reshape(inputs.timeline.slots, -1, 2 * len(FLOWS)).sum(axis=1)
    columns = [f"{plane}_{direction}_{unit}" for unit in ("published", "bytes") for plane, direction in FLOWS]
    counts = dict(zip(columns, by_slot.astype(int).T, strict=True))
    write_columns(folder / "traffic.csv", slot=range(len(by_slot)), **counts)


def _write_transport(folder: Path, result: Result) -> None:
    """What depends on the machine and the moment, not on the scenario."""
    median_s, high_s = result.latency_s or (None, None)
    write_json(
        folder / "transport.json",
        {
            "latency_median_s": median_s,
            "latency_p99_s": high_s,
            "upkeep_packets": result.upkeep[0],
            "upkeep_bytes": result.upkeep[1],
            "faults": msgspec.to_builtins(result.faults),
            "missed_deadlines": result.missed_deadlines,
            "rejected_messages": result.rejected,
            "device_statuses": {name: log.statuses for name, log in result.devices.items()},
        },
    )
