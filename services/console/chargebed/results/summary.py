"""The columns of summary.csv: how each is worked out, and how the terminal, reports and dashboard show it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

from chargebed.results.criteria import Row, broke, left_short
from chargebed.scenario.limits import FURTHER_KINDS, PAPER_KINDS, LimitKind
from chargebed.wording import size

if TYPE_CHECKING:
    from chargebed.results.outcome import Outcome

# The first three make up the comparison of strategies. The others are tables of their own.
# "Alternatives" is the link traffic under other assumptions.
Section = Literal["Grid", "Drivers", "Traffic", "Limits", "Alternatives", "Links"]


@dataclass(frozen=True)
class Display:
    section: Section
    heading: str
    unit: str = ""
    decimals: int = 0
    # For the terminal, where the heading is too long. None leaves the column out there.
    short: str | None = ""
    # Whether the figure has missed its limit.
    missed: Callable[[Row], bool] = lambda _: False
    # While this column is 0, the figure says nothing.
    needs: str | None = None
    # Shown before the others of its section, wherever it stands in the file.
    leads: bool = False

    @property
    def axis_title(self) -> str:
        return self.heading + (f" ({self.unit})" if self.unit else "")

    def figure(self, name: str, row: Row) -> tuple[str, bool]:
        """Its text, and whether it missed its limit. A folder from an earlier release may lack the column."""
        value = row.get(name)
        if value is None or math.isnan(value) or (self.needs and not row[self.needs]):
            return "–", False
        return size(value) if self.unit == "bytes" else f"{value:,.{self.decimals}f}", self.missed(row)


@dataclass(frozen=True)
class Column:
    name: str
    value: Callable[[Outcome], Any]
    # None keeps it to the files.
    display: Display | None = None
    is_text: bool = False


def _worst(kind: LimitKind, section: Section) -> Column:
    def value(outcome: Outcome) -> float | None:
        worst = outcome.violations.checks[kind.name].worst()
        return 0.0 if worst is None and kind in PAPER_KINDS else worst

    unit = "max %" if kind.unit == "%" else kind.unit
    missed = partial(broke, kind=kind)
    needs = kind.column if kind.element == "transformer" else None
    return Column(
        kind.column,
        value,
        Display(section, kind.heading, unit, kind.decimals, f"{kind.short}\n{unit}", missed, needs),
    )


def _broken_slots(kind: LimitKind) -> Column:
    def value(outcome: Outcome) -> int | None:
        check = outcome.violations.checks[kind.name]
        return int(check.broken_slots().sum()) if check.is_known or kind in PAPER_KINDS else None

    return Column(kind.slots_column, value)


def _worst_tick(kind: LimitKind) -> Column:
    def value(outcome: Outcome) -> float | None:
        name = kind.measure if isinstance(kind.measure, str) else kind.column.removeprefix("max_")
        return (
            outcome.result.extremes.highest.get(name)
            if outcome.violations.checks[kind.name].elements
            else None
        )

    return Column(f"tick_{kind.column}", value)


_TABLE = (
    Column("strategy", lambda o: o.entry.label, is_text=True),
    Column("status", lambda _: "ok", is_text=True),
    *(_worst(kind, "Grid") for kind in PAPER_KINDS),
    Column(
        "violation_slots",
        lambda o: o.violations.broken_slots().sum(),
        Display("Grid", "Violation slots", short="Slots\nbroken", leads=True),
    ),
    Column("energy_kwh", lambda o: o.ev_kwh.sum()),
    Column(
        "unmet_kwh",
        lambda o: o.over_sessions(session.unmet_kwh for session in o.got),
        Display("Drivers", "Unmet energy", "kWh", 1, "Unmet\nkWh", left_short, "requested_kwh"),
    ),
    Column(
        "cost",
        lambda o: (o.ev_kwh * o.inputs.price_per_kwh).sum(),
        Display("Drivers", "Cost", "currency", 2, "Cost"),
    ),
    Column(
        "mean_charge_hours",
        lambda o: sum(session.charge_hours for session in o.got) / max(1, len(o.got)),
        Display("Drivers", "Wait for a full battery", "h", 1, "Wait\nh", needs="requested_kwh"),
    ),
    Column("load_variance_kw2", lambda o: o.load_kw.var(), Display("Grid", "Load variance", "kW²", 0, None)),
    Column("losses_kwh", lambda o: o.result.series.losses_kw.array().sum() * o.slot_hours),
    Column(
        "fairness",
        lambda o: o.fairness,
        Display("Drivers", "Fairness", "Jain's index", 3, None, needs="requested_kwh"),
    ),
    Column(
        "control_published",
        lambda o: o.total("published", "control"),
        Display("Traffic", "Control packets published", short="Msgs\nsent"),
    ),
    Column(
        "control_delivered",
        lambda o: o.total("delivered", "control"),
        Display("Traffic", "Control packets delivered", short="Msgs\nheard"),
    ),
    Column(
        "control_bytes",
        lambda o: o.total("wire_bytes", "control"),
        Display("Traffic", "Control traffic published", "bytes", short="Bytes\nsent"),
    ),
    Column("uplink_published", lambda o: o.total("published", "control", "up")),
    Column(
        "meter_published",
        lambda o: o.total("published", "meter"),
        Display("Traffic", "Meter packets published", short=None),
    ),
    Column("compute_s", lambda o: o.result.compute_s, Display("Links", "Compute", "s", 2)),
    *map(_broken_slots, PAPER_KINDS),
    Column("base_violation_slots", lambda o: o.without_evs.exceeded_slots().sum()),
    Column("tick_peak_kw", lambda o: o.result.extremes.peak_kw),
    Column("tick_max_loading_pct", lambda o: o.result.extremes.max_loading_pct),
    Column("tick_min_voltage_pu", lambda o: o.result.extremes.min_voltage_pu),
    Column("available_kw", lambda o: o.inputs.available_kw),
    Column("requested_kwh", lambda o: o.over_sessions(session.energy_kwh for session in o.asked)),
    Column("beyond_window_kwh", lambda o: o.over_sessions(session.beyond_window_kwh for session in o.asked)),
    Column("chargers", lambda o: len(o.inputs.chargers)),
    Column("meter_bytes", lambda o: o.total("wire_bytes", "meter"), Display("Links", "Meter", "bytes")),
    Column("control_dropped", lambda o: o.total("dropped", "control"), Display("Links", "Dropped", "copies")),
    Column("control_late", lambda o: o.total("late", "control"), Display("Links", "Late", "copies")),
    Column(
        "down_bytes_per_charger_day",
        lambda o: o.total("delivered_bytes", "control", "down") / o.charger_days,
        Display("Links", "Down per charger-day", "bytes"),
    ),
    Column(
        "up_bytes_per_charger_day",
        lambda o: o.total("wire_bytes", "control", "up") / o.charger_days,
        Display("Links", "Up per charger-day", "bytes"),
    ),
    Column(
        "busiest_minute_bytes",
        lambda o: o.busiest_minute_bytes(),
        Display("Links", "Busiest minute of the fleet", "bytes"),
    ),
    Column(
        "rounds_to_converge",
        lambda o: o.highest_record("rounds_to_converge"),
        Display("Links", "Rounds to converge"),
    ),
    Column("unserved_kwh", lambda o: o.result.series.unserved_kw.array().sum() * o.slot_hours),
    Column("foresight", lambda o: o.foresight(), is_text=True),
    Column("real_devices", lambda o: len(o.result.devices)),
    Column("faults", lambda o: len(o.result.faults)),
    Column("rejected_messages", lambda o: sum(o.result.rejected.values())),
    Column("missed_deadlines", lambda o: sum(o.result.missed_deadlines.values())),
    Column(
        "link_bytes",
        lambda o: o.link_total("link_bytes"),
        Display("Traffic", "Link traffic", "bytes", short="Link\ntraffic", leads=True),
    ),
    Column(
        "link_control_bytes",
        lambda o: o.link_total("link_bytes", "control"),
        Display("Traffic", "Link traffic, control", "bytes", short="of it\ncontrol", leads=True),
    ),
    Column(
        "link_meter_bytes",
        lambda o: o.link_total("link_bytes", "meter"),
        Display("Traffic", "Link traffic, meters", "bytes", short="of it\nmeters", leads=True),
    ),
    Column(
        "standing_bytes",
        lambda o: o.result.standing_bytes,
        Display("Traffic", "Standing cost", "bytes", short="Standing\ncost", leads=True),
    ),
    Column(
        "link_bytes_per_charger_month",
        lambda o: o.per_charger_month(o.link_total("link_bytes")),
        Display("Traffic", "Link traffic per charger-month", "bytes", short="Link\n/month", leads=True),
    ),
    Column(
        "standing_bytes_per_charger_month",
        lambda o: o.per_charger_month(o.result.standing_bytes),
        Display("Traffic", "Standing cost per charger-month", "bytes", short="Standing\n/month", leads=True),
    ),
    Column(
        "link_unicast_bytes",
        lambda o: o.link_total("link_unicast_bytes"),
        Display("Alternatives", "Link traffic without multicast", "bytes"),
    ),
    Column(
        "link_multicast_bytes",
        lambda o: o.link_total("link_multicast_bytes"),
        Display("Alternatives", "Link traffic with multicast", "bytes"),
    ),
    Column(
        "link_compact_bytes",
        lambda o: o.link_total("link_compact_bytes"),
        Display("Alternatives", "Link traffic in compact form", "bytes"),
    ),
    Column("link_resent", lambda o: o.link_total("resent"), Display("Links", "Resent", "times")),
    Column("link_mean_delay_s", lambda o: o.mean_delay_s(), Display("Links", "Mean delay", "s", 2)),
    *(_worst(kind, "Limits") for kind in FURTHER_KINDS),
    *map(_broken_slots, FURTHER_KINDS),
    *map(_worst_tick, FURTHER_KINDS),
    Column("limits_judged", lambda o: o.limits(lambda check: check.is_judged), is_text=True),
    Column("limits_unknown", lambda o: o.limits(lambda check: not check.is_known), is_text=True),
    Column("limits_exceeded", lambda o: o.limits(lambda check: bool(check.exceeded.any())), is_text=True),
    Column("binding_element", lambda o: o.violations.binding_element(), is_text=True),
    Column("unrated_lines", lambda o: sum(not (e.rating_a or e.is_switch) for e in o.inputs.network.lines)),
    Column("cars_left_short", lambda o: sum(session.is_short for session in o.got)),
    Column("cars_beyond_window", lambda o: sum(session.beyond_window_kwh > 0 for session in o.asked)),
    Column("meter_reporting", lambda o: o.meter_reporting(), is_text=True),
    Column("sessions_cut", lambda o: o.inputs.sessions_cut),
    Column("sessions_beyond_span", lambda o: sum(session.share_in_span < 1 for session in o.got)),
    Column("sessions_cost", lambda o: o.over_sessions(session.cost for session in o.got)),
    Column("violation_slots_outside", lambda o: o.slots_broken_outside),
    Column("unmet_with_room_kwh", lambda o: o.unmet_with_room_kwh()),
    Column("non_participants", lambda o: len(o.non_participants)),
    Column("error", lambda _: None, is_text=True),
)
COLUMNS = tuple(column.name for column in _TABLE)
TEXT_COLUMNS = tuple(column.name for column in _TABLE if column.is_text)


def displayed(*sections: Section) -> dict[str, Display]:
    """By name, section after section."""
    shown = sorted(_TABLE, key=lambda column: not (column.display and column.display.leads))
    return {c.name: c.display for s in sections for c in shown if c.display and c.display.section == s}


COMPARED = displayed("Grid", "Drivers", "Traffic")


def summary_row(outcome: Outcome) -> dict[str, object]:
    """But for `compute_s`, a row depends on the scenario alone."""
    return {column.name: _rounded(column.value(outcome)) for column in _TABLE}


def unfinished_row(label: str, status: str, error: str) -> dict[str, object]:
    """Numbers of half a run would mislead, so it has none."""
    return dict.fromkeys(COLUMNS) | {"strategy": label, "status": status, "error": error}


def _rounded(value: Any) -> object:
    value = value.item() if hasattr(value, "item") else value
    return round(value, 6) + 0.0 if isinstance(value, float) else value
