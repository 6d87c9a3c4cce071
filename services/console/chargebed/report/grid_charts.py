"""What each strategy did to the network."""

import pandas as pd

from chargebed.report.charts.figure import (
    NO_EVS,
    Json,
    axis,
    figure,
    limit_line,
    line,
    no_evs_area,
    numbers,
    plain,
)
from chargebed.report.page import Chart
from chargebed.report.run_view import RunView
from chargebed.scenario.limits import KINDS

MAX_IN_MAP, MAX_OVER_TIME = 30, 6
# Pale to blue up to the rating, then a jump to reds: the limit is the one edge that the eye finds.
_LOADING_SCALE = ((0, "#f7f9fc"), (0.5, "#8fb4d9"), (0.500001, "#f6b9a0"), (1, "#9c1c14"))


def substation(run: RunView) -> Chart:
    lines = {
        label: run.line(label, run.styles[label], result.grid["load_kw"], "max")
        for label, result in run.results.items()
    }
    shared = [no_evs_area(run.thinned(run.series["base_kw"], "max"), run.point_hours)]
    shared.append(run.limit_line(KINDS["available_power"]))
    available = " to ".join(
        dict.fromkeys(f"{kw:,g}" for kw in run.series["available_kw"].agg(["min", "max"]))
    )
    caption = f"Households, EVs and losses, against {available} kW. {run.resolution('max')}"
    return Chart("Substation load", caption, run.layouts(lines, shared, axis("Load (kW)")))


def voltage(run: RunView) -> Chart:
    lines = {
        label: run.line(label, run.styles[label], result.grid["min_voltage_pu"], "min")
        for label, result in run.results.items()
    }
    shared = [
        run.line("no EVs", NO_EVS, run.series["base_min_voltage_pu"], "min"),
        run.limit_line(KINDS["min_voltage"]),
    ]
    caption = f"At whichever house is lowest. {run.resolution('min')}"
    return Chart("Lowest voltage", caption, run.layouts(lines, shared, axis("Voltage (p.u.)")))


def transformers(run: RunView) -> list[Chart]:
    base = run.stored.inputs.loading_pct
    if base.columns.empty:
        return []
    loadings = {label: result.loading_pct for label, result in run.results.items()}
    peaks = pd.DataFrame({"no EVs": base.max()} | {label: table.max() for label, table in loadings.items()})
    ranked = list(peaks.max(axis=1).sort_values(ascending=False, kind="stable").index)

    def over_time(names: list[str]) -> dict[str, Json]:
        lines = {
            label: run.line(label, run.styles[label], table[names].to_numpy().max(axis=1), "max")
            for label, table in loadings.items()
        }
        shared = [
            no_evs_area(run.thinned(base[names].to_numpy().max(axis=1), "max"), run.point_hours),
            limit_line("rating", 100, (0, run.hours)),
        ]
        of = names[0] if len(names) == 1 else "the most loaded transformer"
        return run.layouts(lines, shared, axis(f"Loading of {of} (%)"))

    choices = [("most loaded at each time", ranked)] if len(ranked) > 1 else []
    choices += [(name, [name]) for name in ranked[:MAX_OVER_TIME]]
    views = {
        f"{title}, {layout}": view for title, names in choices for layout, view in over_time(names).items()
    }

    def cut(most: int) -> str:
        text = (
            f" The {most} most loaded of {len(ranked):,} transformers are here, and loading_pct.csv has all."
        )
        return text if len(ranked) > most else ""

    return [
        Chart(
            "Each transformer's peak",
            f"The highest apparent power of any slot, in % of the rating. Over 100 is red.{cut(MAX_IN_MAP)}",
            {"map": _peak_map(peaks.loc[ranked[:MAX_IN_MAP]])},
        ),
        Chart(
            "Transformer loading",
            f"Apparent power over the rating. {run.resolution('max')}{cut(MAX_OVER_TIME)}",
            views,
        ),
    ]


def _peak_map(peaks: pd.DataFrame) -> Json:
    cells = {
        "type": "heatmap",
        "x": [plain(label) for label in peaks.columns],
        "y": [plain(name) for name in peaks.index],
        "z": [numbers(row, 7) for row in peaks.to_numpy().tolist()],
        "zmin": 0,
        "zmax": 200,
        "colorscale": _LOADING_SCALE,
        "showscale": False,
        "texttemplate": "%{z:.1f} %",
        "textfont": {"size": 11},
        "hovertemplate": "%{y}, %{x}: %{z:.2f} %<extra></extra>",
        "xgap": 2,
        "ygap": 2,
    }
    names: Json = {"type": "category", "showgrid": False, "showline": False, "dtick": 1}
    x, y = axis(side="top", **names), axis(autorange="reversed", **names)
    return figure(
        [cells], x, y, height=90 + 28 * len(peaks), showlegend=False, margin={"t": 40, "b": 10, "r": 16}
    )


def convergence(run: RunView) -> Chart | None:
    """Later plans start from what each strategy has charged so far, so only the first is the same problem."""
    curves = {label: curve for label in run.using("odvf") if (curve := _first_plan_kw2(run, label))}
    if not curves:
        return None
    optima = {label: plans[0] for label in run.using("clvm") if (plans := _first_plan_kw2(run, label))}
    span = [1, max(2, *map(len, curves.values()))]
    caption = "The variance of the planned load after each round of the first plan."
    if run.scenario["foresight"]["mode"] != "full":
        caption += " That plan has only the cars that had plugged in by then."
    traces = []
    for label, curve in curves.items():
        rounds = list(range(1, len(curve) + 1))
        trace = line(label, run.styles[label], (), x=rounds, mode="lines+markers")
        traces.append(trace | {"y": numbers(curve, 8)})
        caption += f" {label} ends at {curve[-1]:,.1f} kW²."
    for label, optimum in optima.items():
        traces.append(line(label, run.styles[label], (), x=span) | {"y": numbers([optimum] * 2, 8)})
        caption += f" {label} solves centrally for the flattest load, and plans {optimum:,.1f} kW²."
    x = axis("Round", dtick=1) if span[1] < 15 else axis("Round")
    view = figure(traces, x, axis("Planned load variance (kW²)"), height=340)
    return Chart("ODVF converging on CLVM" if optima else "ODVF converging", caption, {"rounds": view})


def _first_plan_kw2(run: RunView, label: str) -> list[float]:
    """Over a slow link, one plan's rounds span many ticks."""
    records = run.results[label].records
    before_its_end = ~(records["name"] == "rounds_to_converge").cummax()
    return records["value"][before_its_end & (records["name"] == "planned_variance_kw2")].tolist()
