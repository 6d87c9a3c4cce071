"""A map of the network, with each element coloured by how near it came to its limits."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from chargebed.report.charts.bus_layout import BusLayout, Point
from chargebed.report.charts.figure import INK, Json, axis, figure, numbers, plain
from chargebed.scenario.limits import KINDS

# A voltage this far from its limit counts as using none of it.
VOLTAGE_SPAN_PU = 0.05
# The share of a limit up to which each colour goes, its name, and the width of a line.
_GRADES = (
    (0.5, "under 50 % of its limit", "#9ec3e6", 2),
    (0.8, "50 to 80 %", "#2f74b5", 2.5),
    (1.0, "80 to 100 %", "#E69F00", 3.5),
    (math.inf, "past its limit", "#B3261E", 5),
)
_UNKNOWN = (math.nan, "no limit known", "#b4bac4", 1.2)
_MANY_TRANSFORMERS = 20
KEY = (
    "Squares are transformers, dots are houses, and diamonds are houses with a charger. Each has the colour "
    "of its worst slot, against its nearest limit, whether that counts or not. A voltage uses none of its "
    f"limit while it is {VOLTAGE_SPAN_PU:g} p.u. away. A cross marks a bus with too much unbalance."
)


class Worst(NamedTuple):
    kind: str
    element: str
    value: float
    # NaN where it is not known.
    limit: float

    @property
    def share(self) -> float:
        """Of its limit: over 1 is past it."""
        kind = KINDS[self.kind]
        if kind.unit == "p.u.":
            return 1 + kind.sign * (self.value - self.limit) / VOLTAGE_SPAN_PU
        return self.value / self.limit if self.limit else math.inf if self.value else 0.0


class NetworkMap:
    def __init__(
        self, tables: Mapping[str, Mapping[str, Sequence[Any]]], with_charger: Iterable[str]
    ) -> None:
        """`tables` has the columns of a run folder's buses, lines, transformers and houses."""
        buses, self._with_charger = tables["buses"], set(with_charger)
        parent_of = {
            b: p if isinstance(p, str) else None for b, p in zip(buses["bus"], buses["parent"], strict=True)
        }
        points = zip(buses["bus"], buses["x"], buses["y"], strict=True)
        stated = {bus: (x, y) for bus, x, y in points if x is not None and math.isfinite(x + y)}
        bus_of_house = dict(zip(tables["houses"]["house"], tables["houses"]["bus"], strict=True))
        self._layout = BusLayout(parent_of, stated, bus_of_house)
        self._lines, self._transformers = (
            list(
                zip(
                    tables[f"{name}s"][name],
                    tables[f"{name}s"]["bus1"],
                    tables[f"{name}s"]["bus2"],
                    strict=True,
                )
            )
            for name in ("line", "transformer")
        )
        drawn = {frozenset(ends) for _, *ends in self._lines}
        # Transformers, regulators and reactors.
        self._other_links = [(b, p) for b, p in parent_of.items() if p and frozenset((b, p)) not in drawn]

    @property
    def caption(self) -> str:
        how = "The model has no coordinates, so it is drawn as a tree." if self._layout.is_tree else ""
        return f"{how} {KEY}".strip()

    def figure(self, results: Iterable[Worst]) -> Json:
        layout = self._layout
        found: dict[tuple[str, str], list[Worst]] = defaultdict(list)
        transformers = {name for name, *_ in self._transformers}
        for each in results:
            kind = KINDS[each.kind]
            is_phase = kind.element == "transformer" and each.element not in transformers
            found[kind.element, each.element.rpartition(".")[0] if is_phase else each.element].append(each)
        routes: dict[int, list[list[Point]]] = defaultdict(list)
        routes[-1] = [layout.route(*ends) for ends in self._other_links]
        marks: dict[tuple[int, str], list[tuple[Point, str]]] = defaultdict(list)

        def mark(element: str, name: str, point: Point, symbol: str) -> int:
            grade = _grade(found[element, name])
            lines = (
                f"{KINDS[e.kind].heading} {KINDS[e.kind].text(e.value)}"
                for e in _worst_of_each_kind(found[element, name])
            )
            marks[grade, symbol].append((point, "<br>".join(map(plain, (f"{element} {name}", *lines)))))
            return grade

        for name, *ends in self._lines:
            route = layout.route(*ends)
            rated = found["line", name]
            routes[mark("line", name, _middle(route), "hidden") if rated else -1].append(route)
        for name, point in layout.houses.items():
            mark("house", name, point, "diamond" if name in self._with_charger else "circle")
        for name, *ends in self._transformers:
            mark("transformer", name, _middle(layout.route(*ends)), "square")
        for element, name in list(found):
            if element == "bus" and _grade(found[element, name]) == len(_GRADES) - 1:
                mark(element, name, layout.buses[name], "x")
        hidden = axis(visible=False)
        y = hidden if layout.is_tree else hidden | {"scaleanchor": "x"}
        rows = 1 - min(y for _, y in layout.buses.values())
        height = int(min(900, max(300, 60 * rows))) if layout.is_tree else 640
        traces = _traces(routes, marks, 1.0 if len(layout.houses) < 400 else 0.65)
        return figure(traces, hidden, y, height=height, margin={"l": 8, "r": 8, "t": 8, "b": 8})


def _worst_of_each_kind(results: list[Worst]) -> Iterable[Worst]:
    return {each.kind: each for each in sorted(results, key=lambda each: each.value)}.values()


def _grade(results: list[Worst]) -> int:
    """-1 with no limit."""
    shares = [each.share for each in results if not math.isnan(each.limit)]
    return next(i for i, (top, *_) in enumerate(_GRADES) if max(shares) <= top) if shares else -1


def _middle(route: list[Point]) -> Point:
    (x1, y1), (x2, y2) = route[-2:]
    return (x1 + x2) / 2, (y1 + y2) / 2


def _traces(
    routes: Mapping[int, list[list[Point]]],
    marks: Mapping[tuple[int, str], list[tuple[Point, str]]],
    scale: float,
) -> Iterator[Json]:
    """Lines lie under marks, and the worse on top of the better."""
    grades = (*_GRADES, _UNKNOWN)
    for grade in sorted({*routes, *(grade for grade, _ in marks)}):
        _, name, colour, width = grades[grade]
        # The gaps part the routes. A grade with none still needs a point, to be in the key.
        points = [point for route in routes.get(grade) or [[]] for point in (*route, (math.nan, math.nan))]
        yield _scatter(points, name, mode="lines", line={"color": colour, "width": width}, hoverinfo="skip")
    sizes = {"hidden": 8, "circle": 6, "diamond": 9, "x": 11, "square": 14}
    # Where every few houses have a transformer, large squares would cover them.
    if sum(len(own) for (_, symbol), own in marks.items() if symbol == "square") > _MANY_TRANSFORMERS:
        sizes |= {"circle": 4, "diamond": 7, "square": 10}
    for (grade, symbol), own in sorted(marks.items(), key=lambda item: (item[0][0], item[0][1] != "square")):
        _, name, colour, _ = grades[grade]
        outline = {"color": INK, "width": 0 if symbol == "circle" else 0.7}
        marker = {"color": colour, "size": scale * sizes[symbol]}
        marker |= {"opacity": 0} if symbol == "hidden" else {"symbol": symbol, "line": outline}
        places, texts = zip(*own, strict=True)
        yield _scatter(
            places, name, mode="markers", marker=marker, hovertext=texts, hoverinfo="text", showlegend=False
        )


def _scatter(points: Sequence[Point], name: str, **more: Any) -> Json:
    x, y = (numbers(values, 9) for values in zip(*points, strict=True))
    return {"type": "scatter", "x": x, "y": y, "name": name, "legendgroup": name, **more}
