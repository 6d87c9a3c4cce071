"""Where each bus and house goes on a map: at the model's coordinates, or else on a tree."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping

Point = tuple[float, float]
# With fewer of its buses placed, a model's coordinates would give a misleading picture.
_PLACED_SHARE = 0.8
# On a tree, in columns and rows: how far the ends and the houses of a bus spread, and how far they hang.
_SPREAD, _DROP = 0.7, 0.3


class BusLayout:
    def __init__(
        self,
        parent_of: Mapping[str, str | None],
        stated: Mapping[str, Point],
        bus_of_house: Mapping[str, str],
    ) -> None:
        self._children: dict[str | None, list[str]] = defaultdict(list)
        for bus, parent in parent_of.items():
            self._children[parent].append(bus)
        # Parents before their children.
        self._order = list(self._children[None])
        for bus in self._order:
            self._order += self._children[bus]
        self._parent_of = parent_of
        self.is_tree = len(stated) < _PLACED_SHARE * len(parent_of) or len(set(stated.values())) < 2
        self.buses = self._on_tree() if self.is_tree else self._as_stated(stated)
        self.houses = self._around_buses(bus_of_house)

    def route(self, one: str, other: str) -> list[Point]:
        """On a tree, a branch leaves its bus downwards, and then turns."""
        first, second = sorted((self.buses[one], self.buses[other]), key=lambda point: -point[1])
        turns = self.is_tree and first[1] - second[1] > 1.5 * _DROP
        return [first, (first[0], second[1]), second] if turns else [first, second]

    def _as_stated(self, stated: Mapping[str, Point]) -> dict[str, Point]:
        xs, ys = zip(*stated.values(), strict=True)
        in_degrees = max(map(abs, xs)) <= 180 and 1 < min(map(abs, ys)) < 90 and max(ys) - min(ys) < 0.5
        scale = math.cos(math.radians(ys[0])) if in_degrees else 1.0
        places = {bus: (scale * x, y) for bus, (x, y) in stated.items()}
        # A bus with no place goes with the one that feeds it, or else with one that it feeds.
        for order, upwards in ((self._order, False), (self._order[::-1], True), (self._order, False)):
            for bus in order:
                parent = self._parent_of[bus] or ""
                known, unknown = (bus, parent) if upwards else (parent, bus)
                if unknown and known in places:
                    places.setdefault(unknown, places[known])
        return {bus: places.get(bus, (scale * xs[0], ys[0])) for bus in self._order}

    def _on_tree(self) -> dict[str, Point]:
        """The largest branch goes straight on, the others get rows of their own, and lone ends hang below."""
        size = Counter(self._order)
        for bus in reversed(self._order):
            size[self._parent_of[bus] or ""] += size[bus]
        places: dict[str, Point] = {}
        rows, stack = 0, [(bus, 0, False) for bus in reversed(self._children[None])]
        while stack:
            bus, column, goes_on = stack.pop()
            rows += not goes_on
            places[bus] = (column, -rows)
            children = sorted(self._children[bus], key=lambda child: -size[child])
            ends = [child for child in children[1:] if size[child] == 1]
            for index, end in enumerate(ends):
                places[end] = (column + _SPREAD * ((index + 0.5) / len(ends) - 0.5), -rows - _DROP)
            onward = [child for child in children if child not in places]
            stack += reversed([(child, column + 1, not index) for index, child in enumerate(onward)])
        return places

    def _around_buses(self, bus_of_house: Mapping[str, str]) -> dict[str, Point]:
        xs, ys = zip(*self.buses.values(), strict=True)
        radius = 0.006 * max(max(xs) - min(xs), max(ys) - min(ys))
        counts, seen, places = Counter(bus_of_house.values()), Counter[str](), {}
        for house, bus in bus_of_house.items():
            (x, y), turn = self.buses[bus], (seen[bus] + 0.5) / counts[bus]
            seen[bus] += 1
            if counts[bus] == 1:
                places[house] = (x, y)
            elif self.is_tree:
                places[house] = (x + _SPREAD * (turn - 0.5), y + _DROP / 2)
            else:
                places[house] = (
                    x + radius * math.cos(math.tau * turn),
                    y + radius * math.sin(math.tau * turn),
                )
        return places
