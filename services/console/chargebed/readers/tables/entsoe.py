"""ENTSO-E's price document (type A44) as comma-separated text with a header."""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import compress
from typing import NamedTuple
from xml.etree.ElementTree import Element

from chargebed.readers.tables.csv_text import csv_text
from chargebed.readers.tables.size_limits import Source
from chargebed.readers.tables.table import clean, quoted, quotes
from chargebed_core.errors import InputError

# With this curve type every position has its own point. With the others, a price holds until the next.
_EVERY_POINT = "A01"


class _Period(NamedTuple):
    label: tuple[str, ...]
    """What may set it apart from another period for the same time: zone, resolution, sequence, contract."""
    unit: str
    start: datetime
    step: timedelta
    positions: int
    prices: dict[int, str]
    repeats: bool

    @property
    def end(self) -> datetime:
        return self.start + self.positions * self.step


def entsoe_text(root: Element, source: Source, area: str | None) -> tuple[str, list[str]]:
    name = source.name
    if (kind := root.findtext("type", "A44")) != "A44":
        raise InputError(f"{name} is an ENTSO-E document of type {quoted(clean(kind))}. Prices are type A44.")
    try:
        periods = [period for series in root.iter("TimeSeries") for period in _periods(series)]
    except (ValueError, OverflowError) as error:
        raise InputError(f"{name} is not a valid ENTSO-E document: {clean(str(error))[:120]}.") from None
    if not any(period.prices for period in periods):
        raise InputError(f"{name} has no rows of data: it is an ENTSO-E document with no price in it.")
    source.check(sum(period.positions for period in periods), "intervals")
    labels, wanted = _labels(periods), set(clean(area or "").casefold().split())
    # Some words of a label will do, so that "sequence 1" holds across a change of resolution.
    chosen = [wanted <= set(" ".join(period.label).casefold().split()) for period in periods]
    if area and clean(area).casefold() in map(str.casefold, labels):
        chosen = [label.casefold() == clean(area).casefold() for label in labels]
    if _rival(list(compress(periods, chosen))):
        raise InputError(
            f"{name} has several prices for the same time, from the series "
            f"{quotes(dict.fromkeys(compress(labels, chosen)))}. Set tariff.area to one."
        )
    repeated = 0

    def rows() -> Iterator[list[str]]:
        nonlocal repeated
        yield ["Area", "Start", "End", "Price", "Unit"]
        for label, period, is_chosen in zip(labels, periods, chosen, strict=True):
            price, label = "", area if area and is_chosen else label
            for at in range(period.positions):
                price = period.prices.get(at + 1, price if period.repeats else "")
                repeated += bool(price and is_chosen and at + 1 not in period.prices)
                start = period.start + at * period.step
                yield [label, start.isoformat(), (start + period.step).isoformat(), price, period.unit]

    text = csv_text(rows(), source)
    notes = [f"points that the document leaves out repeat the price before them: {repeated:,}."]
    return text, notes if repeated else []


def _periods(series: Element) -> Iterator[_Period]:
    says = {child.tag: clean(child.text or "")[:60] for child in reversed(series)}
    zone = says.get("in_Domain.mRID", "")
    sequence = says.get("classificationSequence_AttributeInstanceComponent.position")
    contract = says.get("contract_MarketAgreement.type")
    auction = f"sequence {sequence}" if sequence else "", f"contract {contract}" if contract else ""
    unit = f"{says.get('currency_Unit.name', '')}/{says.get('price_Measure_Unit.name', '')}"
    repeats = says.get("curveType") != _EVERY_POINT
    for period in series.iter("Period"):
        resolution = period.findtext("resolution", "")
        if not (length := re.fullmatch(r"PT([1-9]\d{0,3})([MH])", resolution)):
            raise ValueError(f"the resolution {quoted(resolution)} is not in minutes or hours")
        step = timedelta(minutes=int(length[1]) * (60 if length[2] == "H" else 1))
        start, end = (_utc(period.findtext(f"timeInterval/{edge}", "")) for edge in ("start", "end"))
        points = period.findall("Point")
        prices = {int(point.findtext("position", "")): point.findtext("price.amount", "") for point in points}
        positions = (end - start) // step
        if positions < 1 or len(prices) < len(points) or not all(1 <= at <= positions for at in prices):
            raise ValueError(
                f"the positions of the period from {start:%Y-%m-%d %H:%M} UTC do not fit its length"
            )
        yield _Period(
            label=(zone, resolution, *auction),
            unit=unit,
            start=start,
            step=step,
            positions=positions,
            prices=prices,
            repeats=repeats,
        )


def _utc(text: str) -> datetime:
    moment = datetime.fromisoformat(text)
    if moment.tzinfo is None or not 1980 <= moment.year <= 2100:
        raise ValueError(f"the time {quoted(text)} has no zone, or lies outside 1980 to 2100")
    return moment


def _labels(periods: list[_Period]) -> list[str]:
    """The bidding zone, and whatever else differs. The resolution counts only among rivals."""
    auctions = defaultdict(list)
    for period in periods:
        auctions[period.label[0], *period.label[2:]].append(period)
    shown = [len(set(parts)) > 1 for parts in zip(*(period.label for period in periods), strict=True)]
    shown[:2] = True, any(map(_rival, auctions.values()))
    return [" ".join(filter(None, compress(period.label, shown))) for period in periods]


def _rival(periods: list[_Period]) -> bool:
    """Whether periods with different labels cover the same time."""
    latest = None
    for period in sorted(periods, key=lambda period: period.start):
        if latest and latest.end > period.start and latest.label != period.label:
            return True
        latest = latest if latest and latest.end > period.end else period
    return False
