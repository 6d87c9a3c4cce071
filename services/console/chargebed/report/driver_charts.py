"""What the drivers got, and what real devices did."""

import numpy as np
import pandas as pd

from chargebed.report.charts.figure import NO_EVS, axis
from chargebed.report.charts.line_styles import LineStyle
from chargebed.report.page import Chart
from chargebed.report.run_view import RunView
from chargebed.results.drivers import MET_KWH
from chargebed.results.reading import StrategyResult
from chargebed_grid.arrays import Floats

# From light to dark, as willingness rises.
_TONES = ("#F2B134", "#D9772B", "#A8432F", "#5E2A4D", "#14213D")
_COMMANDED = LineStyle("#1f2430", "dot")
MAX_DEVICES = 20


def tariff(run: RunView) -> Chart:
    lines = {
        label: run.line(label, run.styles[label], result.grid["ev_kw"], "mean")
        for label, result in run.results.items()
    }
    price = run.line("price", NO_EVS, run.series["price_per_kwh"], "mean", yaxis="y2", fill="tozeroy")
    price |= {"fillcolor": "rgba(180,186,196,0.18)", "line": price["line"] | {"shape": "hvh", "width": 1}}
    right = axis("Price (currency per kWh)", showgrid=False, rangemode="tozero", tickmode="auto")
    views = run.layouts(lines, [price], axis("EV load (kW)", rangemode="tozero"), right)
    return Chart("Tariff and EV load", f"The price is shaded. {run.resolution('mean')}", views)


def rates(run: RunView) -> Chart | None:
    levels = np.unique(run.stored.inputs.sessions["willingness_to_pay"])
    if not len(levels):
        return None
    bands = np.array_split(levels, min(len(levels), len(_TONES)))
    tones = [_TONES[round(at)] for at in np.linspace(len(_TONES) - 1, 0, len(bands))][::-1]
    names = [f"willingness {band[0]:g}" + (f" to {band[-1]:g}" if len(band) > 1 else "") for band in bands]
    panels = {}
    for label, result in run.results.items():
        sessions = result.sessions
        panels[label] = [
            run.line(name, LineStyle(tone), mean_rate_kw(result, sessions[chosen], run.slot_hours), "mean")
            for name, tone, band in zip(names, tones, bands, strict=True)
            if (chosen := sessions["willingness_to_pay"].between(band[0], band[-1])).any()
        ]
    caption = f"The mean rate of the cars that want energy for the whole of a slot. {run.resolution('mean')}"
    view = run.side_by_side(panels, axis("Mean rate (kW)", rangemode="tozero"))
    return Chart("Charge rates by willingness to pay", caption, {"side by side": view})


def mean_rate_kw(result: StrategyResult, sessions: pd.DataFrame, slot_hours: float) -> Floats:
    """By slot, and NaN where none of these sessions wants energy."""
    charging_kw = result.charging_kw.to_numpy()
    columns = {charger: index for index, charger in enumerate(result.charging_kw.columns)}
    total_kw, cars = np.zeros((2, len(charging_kw)))
    rows = sessions[["charger", "plug_in_slot", "charge_hours", "unmet_kwh"]].itertuples(index=False)
    for charger, first, hours, unmet_kwh in rows:
        # In the slot in which a car fills up, its mean says nothing of the rate that it was given.
        window = slice(max(0, first), max(0, first + round(hours / slot_hours) - (unmet_kwh <= MET_KWH)))
        total_kw[window] += charging_kw[window, columns[charger]]
        cars[window] += 1
    return np.asarray(total_kw / np.where(cars, cars, np.nan))


def devices(run: RunView) -> Chart | None:
    commands = {
        label: table for label, result in run.results.items() if (table := result.commanded_kw) is not None
    }
    names = list(dict.fromkeys(name for table in commands.values() for name in table.columns))
    if not names:
        return None
    views = {}
    for name in names[:MAX_DEVICES]:
        panels = {
            label: [
                run.line("commanded", _COMMANDED, table[name], "mean"),
                run.line("measured", LineStyle("#D55E00"), run.results[label].charging_kw[name], "mean"),
            ]
            for label, table in commands.items()
            if name in table
        }
        views[name] = run.side_by_side(panels, axis(f"Power of {name} (kW)", rangemode="tozero"))
    caption = (
        "The limit that the charge point set, and the power that was reported. A car may take less than "
        f"it is offered. {run.resolution('mean')}"
    )
    if len(names) > MAX_DEVICES:
        caption += f" These are {MAX_DEVICES} of {len(names)} devices."
    return Chart("Real devices: commanded and measured", caption, views)
