"""A ranking's tables and their notes, which the report and the terminal share."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from chargebed.report.charts.line_styles import line_styles
from chargebed.report.page import Cell, Table
from chargebed.results.study.ranking import Ranking, Standing
from chargebed.results.study.reading import setting_text
from chargebed.wording import counted, listed

# By measure, its heading and the factor to that unit.
_WAIT = {"mean_charge_hours": ("Wait\nh", 1.0)}
_OVERALL = {
    "cost_pct": ("Cost\n% of price range", 1.0),
    **_WAIT,
    "link_bytes_per_charger_month": ("Link traffic\nkB per charger-month", 1e-3),
}
_IN_SCENARIO = {
    "violation_slots": ("Violation slots", 1.0),
    "delivered_pct": ("Delivered\n%", 1.0),
    "full_cost": ("Cost\ncurrency", 1.0),
    **_WAIT,
    "link_bytes": ("Link traffic\nkB", 1e-3),
}
METHOD = {
    "Held": "No violation slot, and at least 99 % of the energy delivered.",
    "Rank": "By the scenarios held in every seed, then by the runs held, then by cost. Strategies share a "
    "rank unless the 95 % interval of their difference in cost, taken seed by seed, excludes zero.",
    "Cost": "Undelivered energy is priced at the scenario's highest price. Across scenarios, 0 % is all "
    "energy at a scenario's lowest price and 100 % all at its highest, and every scenario weighs the same.",
    "Beaten by": "Those that keep the limits and deliver the energy at least as well in every seed, whose "
    "cost, wait and link traffic are each no higher by the 95 % interval of the difference, and that are "
    "better in one of these. Across scenarios, they must be no worse in any.",
}


def overall_table(ranking: Ranking) -> Table:
    title = _titled(f"Ranking across {counted(len(ranking.by_scenario), 'scenario')}", ranking)
    return _table(title, ranking.overall, _OVERALL, len(ranking.by_scenario))


def scenario_tables(ranking: Ranking) -> Iterator[Table]:
    for name, standings in ranking.by_scenario.items():
        yield _table(_titled(name, ranking), standings, _IN_SCENARIO, 1)


def cost_table(ranking: Ranking) -> Table:
    """Shows no cost that a broken limit or an empty battery has bought."""

    def cell(standing: Standing) -> Cell | str:
        if standing.held == standing.runs:
            return standing.estimates["full_cost"].text()
        return Cell(f"held {_held(standing)}" if standing.rank else _held(standing), "bad")

    columns = [{each.label: each for each in standings} for standings in ranking.by_scenario.values()]
    rows = [
        [name, *(cell(column[label]) for column in columns)]
        for label, name in _names(ranking.overall).items()
    ]
    return Table(_titled("Cost where every seed held", ranking), ("Strategy", *ranking.by_scenario), rows)


def caveats(record: Mapping[str, Any], rankings: Sequence[Ranking]) -> Iterator[tuple[str, str]]:
    """What would mislead a reader who saw the tables alone."""
    if not rankings:
        return
    if len(record["seeds"]) == 1:
        yield "One seed", "With one seed, cost decides no rank and no strategy is said to be beaten."
    if unranked := dict.fromkeys(s.label for each in rankings for s in each.overall if s.rank is None):
        yield "Not ranked", f"A strategy with a failed or missing run is not compared: {listed(unranked)}."
    if tuned := [label for label in record["strategies"] if _is_tuned(label, record["scenarios"])]:
        yield "Tuned", f"The scenarios give different settings to {listed(tuned)}, which is an advantage."
    if flat := dict.fromkeys(
        name
        for each in rankings
        for name, (first, *_) in each.by_scenario.items()
        if first.rank and "cost_pct" not in first.estimates
    ):
        yield "No price range", f"The overall cost leaves out {listed(flat)}: one price, or no energy to buy."


def _is_tuned(label: str, scenarios: Mapping[str, Any]) -> bool:
    first, *others = (each["scenario"]["strategies"].get(label, {}) for each in scenarios.values())
    return any(other != first for other in others)


def _table(
    title: str, standings: Sequence[Standing], measures: Mapping[str, tuple[str, float]], scenarios: int
) -> Table:
    names = _names(standings)
    rows = []
    for each in standings:
        held = [f"{each.scenarios_held} of {scenarios}"] if scenarios > 1 else []
        beaten_by = ", ".join(names[label].text for label in each.beaten_by or ())
        row: list[Cell | str] = [
            names[each.label],
            str(each.rank or "–"),
            *(Cell(text, "good" if each.held == each.runs else "bad") for text in (*held, _held(each))),
            *(
                each.estimates[measure].text(scale) if measure in each.estimates else "–"
                for measure, (_, scale) in measures.items()
            ),
            Cell("–" if each.beaten_by is None else beaten_by or "none", "words"),
        ]
        rows.append(row)
    counts = ("Scenarios held", "Runs held") if scenarios > 1 else ("Seeds held",)
    return Table(title, ("Strategy", "Rank", *counts, *(h for h, _ in measures.values()), "Beaten by"), rows)


def _names(standings: Sequence[Standing]) -> dict[str, Cell]:
    styles = line_styles(each.label for each in standings)
    return {s.label: Cell(s.label + "*" * bool(s.foresight), style=styles[s.label]) for s in standings}


def _held(standing: Standing) -> str:
    if standing.finished < standing.runs:
        return f"{standing.runs - standing.finished} of {standing.runs} unfinished"
    return f"{standing.held} of {standing.runs}"


def _titled(title: str, ranking: Ranking) -> str:
    return f"{title}, with {setting_text(ranking.values)}" if ranking.values else title
