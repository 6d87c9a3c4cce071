"""Stored runs, opened: one with its report's main charts, or several against each other."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from chargebed.dashboard.summary import describe_row, describe_table
from chargebed.report import caveats, driver_charts, grid_charts, limit_charts, traffic_charts, verdict
from chargebed.report.charts.figure import Json, axis, clock_axis
from chargebed.report.charts.line_styles import LineStyle
from chargebed.report.charts.panels import columns_for, panel_grid
from chargebed.report.page import Chart
from chargebed.report.run_view import Keep, RunView
from chargebed.results.criteria import judged
from chargebed.results.reading import Run
from chargebed.scenario.limits import KINDS, LimitKind
from chargebed.wording import dotted
from chargebed_core.errors import InputError

# Okabe and Ito's scheme. In a comparison a colour stands for a run, and a panel for a strategy.
_COLOURS = dict(
    zip("ABCDEF", ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#000000"), strict=True)
)


def open_runs(folders: list[tuple[Json, Run]]) -> Json:
    """Each run comes with its entry in the listing."""
    if len(folders) > len(_COLOURS):
        raise InputError(f"At most {len(_COLOURS)} runs can be compared at once.")
    try:
        runs = {letter: RunView(stored) for letter, (_, stored) in zip(_COLOURS, folders, strict=False)}
        charts = _charts_of_one(runs["A"]) if len(folders) == 1 else _charts_of_several(runs)
        return {
            "runs": [
                heading
                | {
                    "letter": letter,
                    "colour": _COLOURS[letter],
                    "verdict": verdict.headline(run),
                    "warnings": caveats.warnings(run).entries,
                }
                for (heading, _), (letter, run) in zip(folders, runs.items(), strict=True)
            ],
            "differences": list(_differences([stored.record for _, stored in folders])),
            "table": describe_table(
                (f"{letter} · {label}" if len(runs) > 1 else label, row)
                for letter, run in runs.items()
                for label, row in run.rows.items()
            ),
            "strategies": [
                {"name": label, "run": letter, "colour": run.styles[label].colour, **describe_row(row)}
                for label in dict.fromkeys(label for each in runs.values() for label in each.all_rows)
                for letter, run in runs.items()
                if (row := run.all_rows.get(label))
            ],
            "figures": [
                {"title": chart.title, "caption": chart.caption, "figure": next(iter(chart.views.values()))}
                for chart in charts
                if chart
            ],
        }
    except (LookupError, ValueError, TypeError, AttributeError, ZeroDivisionError) as error:
        names = " or ".join(heading["name"] for heading, _ in folders)
        raise InputError(f"{names} is damaged: a table is not as chargebed wrote it.") from error


def _differences(records: list[Json]) -> Iterator[Json]:
    common = set.intersection(*(set(record["strategies"]) for record in records))
    settings = [
        dict(dotted(record["scenario"]))
        # As they ran: defaults and code can change between runs of the same scenario.
        | dict(dotted({label: record["strategies"][label] for label in sorted(common)}, "ran."))
        | {f"checksum of {Path(file).name}": sha[:12] for file, sha in record["input_checksums"].items()}
        | dict(dotted(record["package_versions"], "version of "))
        for record in records
    ]
    for key in dict.fromkeys(key for each in settings for key in each):
        values = [each.get(key) for each in settings]
        if any(value != values[0] for value in values):
            yield {"key": key, "values": values}


def _charts_of_one(run: RunView) -> list[Chart | None]:
    if not run.labels:
        return []
    return [
        grid_charts.substation(run),
        *grid_charts.transformers(run)[-1:],
        grid_charts.voltage(run),
        traffic_charts.benefit(run),
        _named(limit_charts.network_map(run)),
        driver_charts.devices(run),
    ]


def _named(chart: Chart | None) -> Chart | None:
    """The page shows only a chart's first view."""
    return chart and replace(chart, title=f"{chart.title}: {next(iter(chart.views))}")


def _charts_of_several(runs: Mapping[str, RunView]) -> list[Chart | None]:
    if not any(run.labels for run in runs.values()):
        return []
    kinds = (
        kind
        for kind in KINDS.values()
        if any(kind in judged(r) for run in runs.values() for r in run.rows.values())
    )
    return [_panels(runs, kind) for kind in kinds]


def _panels(runs: Mapping[str, RunView], kind: LimitKind) -> Chart:
    """A panel for each strategy, with a line for each run that has it."""
    keep: Keep = "max" if kind.sign > 0 else "min"
    y = axis(f"{kind.heading} ({kind.unit})", rangemode="normal" if kind.unit == "p.u." else "tozero")
    one_limit = len({tuple(np.unique(run.bounds(kind))) for run in runs.values()}) == 1
    panels: dict[str, list[Json]] = {}
    for letter, run in runs.items():
        for label in run.labels:
            level = run.limit_line(kind, "" if one_limit else f"{kind.words} of {letter}")
            if not one_limit:
                level["line"]["color"] = _COLOURS[letter]
            own = run.line(f"run {letter}", LineStyle(_COLOURS[letter]), run.worst_by_slot(label, kind), keep)
            panels.setdefault(label, []).extend([level, own])
    longest = max(runs.values(), key=lambda run: run.hours)
    x = axis("Hours from each run's start", range=[0, longest.hours])
    if len({run.times[0].isoformat() for run in runs.values()}) == 1:
        x = clock_axis(longest.times, longest.slot_hours, max(3, 14 // columns_for(len(panels))))
    caption = " ".join(dict.fromkeys(run.resolution(keep) for run in runs.values()))
    return Chart(kind.heading, caption, {"side by side": panel_grid(panels, x, y)})
