"""Where a run's network came nearest to its limits, and when."""

import heapq
from collections.abc import Iterator
from itertools import chain, groupby

import numpy as np

from chargebed.report.charts.figure import NO_EVS, Json, axis
from chargebed.report.network_map import NetworkMap, Worst
from chargebed.report.page import Cell, Chart, Table
from chargebed.report.run_view import RunView
from chargebed.results.criteria import judged, unknown
from chargebed.results.violations import ElementResult
from chargebed.scenario.limits import FURTHER_KINDS, KINDS

WORST_EACH, WORST_OF_A_KIND = 6, 2
# Each view of the map holds every bus again.
_MAX_BUSES_IN_VIEWS = 60_000


def network_map(run: RunView) -> Chart | None:
    """None for a folder of the first release, which does not hold the network."""
    inputs = run.stored.inputs
    if inputs.buses is None or inputs.lines is None:
        return None
    frames = {
        "buses": inputs.buses,
        "lines": inputs.lines,
        "transformers": inputs.transformers,
        "houses": inputs.houses,
    }
    tables = {name: {str(c): list(v) for c, v in each.reset_index().items()} for name, each in frames.items()}
    drawing = NetworkMap(tables, inputs.chargers["house"])
    labels = sorted(run.labels, key=lambda label: -run.rows[label]["violation_slots"])
    shown = labels[: max(1, _MAX_BUSES_IN_VIEWS // len(inputs.buses) - 1)]
    views = {
        label or "no EVs": drawing.figure(map(_worst, _elements(run, label))) for label in (*shown, None)
    }
    cut = f" The {len(shown)} strategies with the most violation slots are here." if shown != labels else ""
    return Chart("Map of the network", drawing.caption + cut, views)


def worst_elements(run: RunView) -> Table | None:
    rows: list[list[Cell | str]] = []
    for label, row in run.rows.items():
        limited = (each for each in _elements(run, label) if not np.isnan(_worst(each).limit))
        counted = {kind.name for kind in judged(row)}
        # Many houses sag together, and would hide an overload.
        nearest = (
            heapq.nlargest(WORST_OF_A_KIND, own, _share) for _, own in groupby(limited, lambda e: e.kind)
        )
        for each in heapq.nlargest(WORST_EACH, chain.from_iterable(nearest), _share):
            kind = KINDS[each.kind]
            name = each.element if kind.element == "source" else f"{kind.element} {each.element}"
            rows.append(
                [
                    run.name_cell(label),
                    Cell(name, "words"),
                    Cell(kind.words + ("" if each.kind in counted else " (not counted)"), "words"),
                    Cell(kind.text(each.worst), "bad" if each.slots_past_limit else ""),
                    kind.text(_worst(each).limit),
                    f"{run.times[each.slot]:%d %b %H:%M}",
                    f"{each.slots_past_limit:,}",
                    f"{each.slots_broken_by_evs:,}",
                ]
            )
    headings = (
        "Strategy",
        "Element",
        "Kind of limit",
        "Worst",
        "Limit",
        "At",
        "Past it\nslots",
        "By the EVs\nslots",
    )
    caption = (
        f"The {WORST_EACH} nearest to a limit under each strategy, with at most {WORST_OF_A_KIND} for a "
        "kind of limit. Its elements.csv has them all."
    )
    return Table("The worst elements", headings, rows, caption, folded=len(run.rows) > 4) if rows else None


def over_time(run: RunView) -> Chart | None:
    views: dict[str, Json] = {}
    for kind in FURTHER_KINDS:
        if not any(kind in unknown(row) for row in run.rows.values()):
            lines = {
                label: run.line(label, run.styles[label], run.worst_by_slot(label, kind), "max")
                for label in run.labels
            }
            shared = [run.line("no EVs", NO_EVS, run.worst_by_slot(None, kind), "max"), run.limit_line(kind)]
            layouts = run.layouts(lines, shared, axis(f"{kind.heading} ({kind.unit})"))
            views[kind.heading.lower()] = next(iter(layouts.values()))
    caption = f"At whichever element is worst. {run.resolution('max')}"
    return Chart("Lines, phases and voltages over time", caption, views) if views else None


def _elements(run: RunView, label: str | None) -> Iterator[ElementResult]:
    return (each for kind in KINDS.values() for each in run.elements(label, kind))


def _worst(result: ElementResult) -> Worst:
    return Worst(result.kind, result.element, result.worst, np.nan if result.limit is None else result.limit)


def _share(result: ElementResult) -> float:
    return _worst(result).share
