"""Ranks strategies within each scenario of a sweep, and across them. docs/studies.md has the method."""

import math
import statistics
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from chargebed.results.criteria import DELIVERED_SHARE, Row, delivered_share, shortcomings
from chargebed.results.study.intervals import Estimate, estimate
from chargebed.results.study.reading import ALL, SCENARIO, Case, Rows, Value, settings_of

# These mean the same in every scenario, so they can be averaged over scenarios. The others cannot.
_POOLED = ("cost_pct", "mean_charge_hours", "link_bytes_per_charger_month")
_MEASURES = ("violation_slots", "delivered_pct", "full_cost", "link_bytes", *_POOLED)
_CONTESTED = ("full_cost", "mean_charge_hours", "link_bytes")
# Closer than this, two figures differ by a solver's tolerance or by rounding.
_SAME = 1e-4

COLUMNS = (
    *(SCENARIO, "rank", "strategy", "foresight", "scenarios_held", "runs", "finished", "held", "beaten_by"),
    *(measure + end for measure in _MEASURES for end in ("", "_low", "_high")),
)

# One strategy's finished runs in one scenario, by seed.
_Runs = dict[int, Row]


@dataclass(frozen=True)
class Standing:
    """A strategy in one scenario, or across all."""

    label: str
    foresight: tuple[str, ...]
    scenarios_held: int
    runs: int
    finished: int
    held: int
    estimates: dict[str, Estimate]
    # None unless all its runs finished.
    rank: int | None = None
    # None where that cannot be told: it has no rank, or there is one seed.
    beaten_by: tuple[str, ...] | None = None

    def cells(self) -> Iterator[object]:
        """For `COLUMNS`, after the scenario."""
        yield from (self.rank, self.label, ", ".join(self.foresight) or ("none" if self.finished else None))
        yield from (self.scenarios_held, self.runs, self.finished, self.held, " ".join(self.beaten_by or ()))
        for measure in _MEASURES:
            yield from self.estimates[measure].cells()[1:4] if measure in self.estimates else (None,) * 3


@dataclass(frozen=True)
class Ranking:
    # The values of --vary that it is for.
    values: dict[str, Value]
    overall: list[Standing]
    by_scenario: dict[str, list[Standing]]

    def table(self) -> Iterator[tuple[object, ...]]:
        for name, standings in {ALL: self.overall, **self.by_scenario}.items():
            yield from ((*self.values.values(), name, *standing.cells()) for standing in standings)


def rankings(record: Mapping[str, Any], rows: Rows) -> list[Ranking]:
    """One for each combination of the varied values, which are never pooled. None with one scenario."""
    if SCENARIO not in record["vary"]:
        return []
    seeds, labels = record["seeds"], record["strategies"]
    groups: dict[tuple[tuple[str, Value], ...], dict[str, dict[str, _Runs]]] = {}
    for index, values in enumerate(settings_of(record)):
        name, prices = str(values.pop(SCENARIO)), record["price_ranges"][index]
        groups.setdefault(tuple(values.items()), {})[name] = {
            label: {
                seed: _measured(row, *prices)
                for seed in seeds
                if (row := rows.get(Case(index, seed, label))) and row["status"] == "ok"
            }
            for label in labels
        }
    return [
        Ranking(
            dict(values),
            _standings({label: [each[label] for each in scenarios.values()] for label in labels}, seeds),
            {
                name: _standings({label: [runs] for label, runs in each.items()}, seeds)
                for name, each in scenarios.items()
            },
        )
        for values, scenarios in groups.items()
    ]


def _measured(row: Row, lowest_price: float, highest_price: float) -> Row:
    """Energy that is left undelivered is bought at the highest price, so that leaving it saves nothing."""
    full_cost = row["sessions_cost"] + row["unmet_kwh"] * max(0, highest_price)
    lowest_cost, highest_cost = (row["requested_kwh"] * price for price in (lowest_price, highest_price))
    spread = highest_cost - lowest_cost
    return {
        **row,
        "held": not shortcomings(row),
        "delivered_pct": 100 * delivered_share(row),
        "shortfall": max(0, DELIVERED_SHARE - delivered_share(row)),
        "full_cost": full_cost,
        "cost_pct": 100 * (full_cost - lowest_cost) / spread if spread else None,
    }


def _standings(runs: Mapping[str, Sequence[_Runs]], seeds: Sequence[int]) -> list[Standing]:
    """`runs` has each strategy's, scenario by scenario. The best comes first."""
    found = {label: _standing(label, own, seeds) for label, own in runs.items()}
    # The runs that fail may be the hard ones, so a strategy that lacks any is compared with no other.
    whole = [label for label, standing in found.items() if standing.finished == standing.runs]
    costs = {label: _by_seed(runs[label], "cost_pct", seeds) for label in whole}

    def is_ahead(one: str, other: str) -> bool:
        mine, theirs = ((found[label].scenarios_held, found[label].held) for label in (one, other))
        return mine > theirs or (mine == theirs and _excess(costs[one], costs[other]) < 0)

    for label in whole:
        beaten_by = tuple(other for other in whole if _beats(runs[other], runs[label], seeds))
        rank = 1 + sum(is_ahead(other, label) for other in whole)
        found[label] = replace(found[label], rank=rank, beaten_by=beaten_by if len(seeds) > 1 else None)
    return sorted(found.values(), key=lambda each: (each.rank or math.inf, sum(costs.get(each.label, ()))))


def _standing(label: str, scenarios: Sequence[_Runs], seeds: Sequence[int]) -> Standing:
    rows = [row for runs in scenarios for row in runs.values()]
    expected = len(scenarios) * len(seeds)
    measures = _MEASURES if len(scenarios) == 1 else _POOLED
    return Standing(
        label=label,
        foresight=tuple(dict.fromkeys(row["foresight"] for row in rows if row["foresight"] != "none")),
        scenarios_held=sum(sum(row["held"] for row in runs.values()) == len(seeds) for runs in scenarios),
        runs=expected,
        finished=len(rows),
        held=sum(row["held"] for row in rows),
        estimates={
            measure: estimate(values)
            for measure in measures
            if len(rows) == expected and (values := _by_seed(scenarios, measure, seeds))
        },
    )


def _by_seed(scenarios: Sequence[_Runs], measure: str, seeds: Iterable[int]) -> list[float]:
    """Each seed's mean over the scenarios. These share a seed's draws, so together they are one sample."""
    known = ([v for runs in scenarios if (v := runs[seed][measure]) is not None] for seed in seeds)
    return [statistics.fmean(values) for values in known if values]


def _excess(mine: Sequence[float], theirs: Sequence[float]) -> float:
    """By how much the first may be higher: the top of the interval of the differences, seed by seed."""
    if len(mine) < 2:
        return math.inf
    paired = estimate(
        [0 if math.isclose(a, b, rel_tol=_SAME) else a - b for a, b in zip(mine, theirs, strict=True)]
    )
    return paired.mean + (paired.half_width or 0)


def _beats(one: Sequence[_Runs], other: Sequence[_Runs], seeds: Sequence[int]) -> bool:
    """No worse in any respect in any scenario, and better in one."""
    is_better = False
    for excess in _excesses(one, other, seeds):
        if excess > 0:
            return False
        is_better |= excess < 0
    return is_better


def _excesses(one: Sequence[_Runs], other: Sequence[_Runs], seeds: Sequence[int]) -> Iterator[float]:
    for mine, theirs in zip(one, other, strict=True):
        # A limit that is broken in one seed is not made good in another.
        for measure in ("violation_slots", "shortfall"):
            yield from (mine[seed][measure] - theirs[seed][measure] for seed in seeds)
        for measure in _CONTESTED:
            yield _excess(_by_seed([mine], measure, seeds), _by_seed([theirs], measure, seeds))
