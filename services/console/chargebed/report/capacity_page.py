"""The report of a search for hosting capacity."""

from collections.abc import Mapping, Sequence

from chargebed.report import study_notes, study_words
from chargebed.report.charts.figure import INK, Json, axis, figure, plain
from chargebed.report.charts.line_styles import LineStyle, line_styles
from chargebed.report.page import Block, Cell, Chart, Notes, Page, Table
from chargebed.report.record import abbreviations
from chargebed.results.criteria import delivered_share, outside_caveat, shortcomings
from chargebed.results.study.hosting import RULES, Capacity, Search, Spread, spreads
from chargebed.results.study.reading import Rows, Study, read_rows
from chargebed.wording import counted, listed

_OUTCOMES = {
    "passed": LineStyle("#0072B2", symbol="circle"),
    "violation slots": LineStyle("#D55E00", symbol="x"),
    "cars left short": LineStyle("#E69F00", symbol="triangle-down"),
    "the run failed": LineStyle("#555555", symbol="square-open"),
}
_X_TITLE = "Houses with an EV (%)"


def capacity_page(study: Study) -> Page:
    record, rows = study.record, read_rows(study)
    search, styles, seeds = Search(record, rows), line_styles(record["strategies"]), record["seeds"]
    capacities, marks = search.capacities(), study_words.foresight_marks(rows)
    found, rule = spreads(capacities), record["search"]
    table: list[list[Cell | str]] = []
    for label, style in styles.items():
        *figures, limited_by, element = study_words.capacity_cells(found.get(label), len(seeds))
        name = Cell(label + marks.get(label, ""), style=style)
        table.append([name, *figures, Cell(limited_by, "words"), Cell(element, "words")])
    method = [("Capacity", study_words.capacity_means(rule)), ("Search", RULES[rule])]
    if irregular := study_words.irregular_note(found):
        method.append(("Irregular", irregular))
    caption = "Limited by: what the next level missed, with the number of seeds if it was not all of them."
    sections: dict[str, Sequence[Block | None]] = {
        "Verdict": [
            study_notes.warnings(study, rows),
            Notes("", method),
            study_notes.judged_limits(rows),
            _bars(found, capacities, styles, rule) if found else None,
            Table("Every strategy", ("Strategy", *study_words.capacity_headings(rule)), table, caption),
            study_notes.conditions(study, rows),
            abbreviations(record),
        ],
        "Search": [_trials(rows, search.levels, list(styles), seeds) if rows else None],
        "Record": list(study_notes.record_blocks(study, rows)),
    }
    subtitle = (
        f"{counted(len(search.levels), 'level')} of penetration, {counted(len(seeds), 'seed')} and "
        f"{counted(len(styles), 'strategy')}, in {counted(len(rows), 'run')}."
    )
    headline = _headline(found, marks, rule) + outside_caveat(rows.values())
    return Page("chargebed capacity", subtitle, headline, sections)


def _headline(found: Mapping[str, Spread], marks: Mapping[str, str], rule: str) -> str:
    if not found:
        return "No search has ended."
    means = {label: round(100 * spread.penetration.mean) for label, spread in found.items()}

    def who(share: int) -> str:
        labels = [label + marks.get(label, "") for label, mean in means.items() if mean == share]
        return listed(labels) if len(labels) <= 3 else f"{len(labels)} strategies"

    least, most = min(means.values()), max(means.values())
    rest = f", and at {least} % with {who(least)}" if least < most else ""
    lead = "On average, the" if any(spread.penetration.seeds > 1 for spread in found.values()) else "The"
    caveat = "" if rule == "up" else " A smaller fleet may fail."
    return f"{lead} feeder takes EVs at {most} % of its houses with {who(most)}{rest}.{caveat}"


def _bars(
    found: Mapping[str, Spread], capacities: list[Capacity], styles: Mapping[str, LineStyle], rule: str
) -> Chart:
    ranked = sorted(found, key=lambda label: -found[label].penetration.mean)
    means = [found[label].penetration for label in ranked]
    each = [(c.strategy, c.seed, c.penetration) for c in capacities if c.penetration is not None]
    hover = "%{y}: %{x:.1f} %%{hovertext}<extra></extra>"
    traces: list[Json] = [
        {
            "type": "bar",
            "orientation": "h",
            "y": [plain(label) for label in ranked],
            "x": [100 * estimate.mean for estimate in means],
            "marker": {"color": [styles[label].colour for label in ranked], "opacity": 0.75},
            "error_x": {
                "array": [e.half_width and 100 * e.half_width for e in means],
                "color": INK,
                "thickness": 1.2,
            },
            "hovertext": [f", the mean of {counted(estimate.seeds, 'seed')}" for estimate in means],
            "hovertemplate": hover,
        },
        {
            "type": "scatter",
            "mode": "markers",
            "y": [plain(label) for label, _, _ in each],
            "x": [100 * share for _, _, share in each],
            "marker": {"color": "white", "size": 7, "line": {"color": INK, "width": 1}},
            "hovertext": [f", seed {seed}" for _, seed, _ in each],
            "hovertemplate": hover,
            "cliponaxis": False,
        },
    ]
    y = axis(type="category", autorange="reversed", dtick=1, showgrid=False)
    view = figure(traces, axis(_X_TITLE, range=[0, 100]), y, height=110 + 28 * len(ranked), showlegend=False)
    caption = "A bar is the mean, a dot is a seed, and a line is the 95 % interval that several seeds give."
    return Chart("Hosting capacity" if rule == "up" else "The level that held", caption, {"mean": view})


def _trials(rows: Rows, levels: list[float], labels: list[str], seeds: list[int]) -> Chart:
    traces: dict[str, Json] = {
        name: {
            "type": "scatter",
            "mode": "markers",
            "name": name,
            "x": [],
            "y": [],
            "hovertext": [],
            "marker": {"color": style.colour, "symbol": style.symbol, "size": 8},
            "hovertemplate": "%{x:.1f} %, %{hovertext}<extra></extra>",
        }
        for name, style in _OUTCOMES.items()
    }
    for case, row in rows.items():
        outcome = detail = "the run failed"
        if row["status"] == "ok":
            outcome = (
                "violation slots"
                if row["violation_slots"]
                else "cars left short"
                if shortcomings(row)
                else "passed"
            )
            slots = counted(row["violation_slots"], "violation slot")
            detail = f"{slots}, {100 * delivered_share(row):.2f} % delivered"
        trace = traces[outcome]
        trace["x"].append(100 * levels[case.setting])
        trace["y"].append(labels.index(case.label) + 0.8 * ((case.seed - seeds[0] + 0.5) / len(seeds) - 0.5))
        trace["hovertext"].append(plain(f"{case.label}, seed {case.seed}: {detail}"))
    y = axis(
        tickvals=list(range(len(labels))),
        ticktext=[plain(label) for label in labels],
        range=[len(labels) - 0.5, -0.5],
        showgrid=False,
    )
    between = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "line": {"color": "#c5cad3", "width": 1}}
    view = figure(
        (trace for trace in traces.values() if trace["x"]),
        axis(_X_TITLE, range=[0, 102]),
        y,
        height=120 + len(labels) * min(80, 16 + 10 * len(seeds)),
        shapes=[between | {"y0": index - 0.5, "y1": index - 0.5} for index in range(1, len(labels))],
    )
    return Chart(
        "Every run of the search", "Each strategy has a line of marks for each seed.", {"runs": view}
    )
