"""ENTSO-E's price document (type A44) as comma-separated text with a header."""

import csv
import io
import re
from datetime import datetime, timedelta
from typing import NamedTuple
from xml.etree.ElementTree import Element

from chargebed.readers.tables import size_limits
from chargebed.readers.tables.table import clean, quoted, quotes
from chargebed_core.errors import InputError

# With this curve type every position has its own point. With the others, a price holds until the next.
_EVERY_POINT = "A01"


class _Period(NamedTuple):
    label: tuple[str, ...]
    """What may set it apart from another period for the same time."""
    unit: str
    start: datetime
    step: timedelta
    positions: int
    prices: dict[int, str]
    repeats: bool

    @property
    def end(self) -> datetime:
        return self.start + self.positions * self.step


def entsoe_text(root: Element, name: str, area: str | None) -> tuple[str, list[str]]:
    if (kind := root.findtext("type", "A44")) != "A44":
        raise InputError(f"{name} is an ENTSO-E document of type {quoted(clean(kind))}. Prices are type A44.")
    try:
        periods = [
            _period(series, own) for series in root.iter("TimeSeries") for own in series.iter("Period")
        ]
    except (ValueError, OverflowError) as error:
        raise InputError(f"{name} is not a valid ENTSO-E document: {clean(str(error))[:120]}.") from None
    if not any(period.prices for period in periods):
        raise InputError(f"{name} has no rows of data: it is an ENTSO-E document with no price in it.")
    size_limits.refuse_above(size_limits.XML_INTERVALS, sum(p.positions for p in periods), "intervals", name)
    labels = _labels(periods)
    if area is None and _rival(periods):
        raise InputError(
            f"{name} has several prices for the same time, from the series {quotes(dict.fromkeys(labels))}. "
            "Set tariff.area to one."
        )
    table, repeated = io.StringIO(), 0
    writer = csv.writer(table, lineterminator="\n")
    writer.writerow(["Area", "Start", "End", "Price", "Unit"])
    for label, period in zip(labels, periods, strict=True):
        price = ""
        for at in range(period.positions):
            price = period.prices.get(at + 1, price if period.repeats else "")
            chosen = area is None or clean(area).casefold() == label.casefold()
            repeated += bool(price and chosen and at + 1 not in period.prices)
            start = period.start + at * period.step
            writer.writerow([label, start.isoformat(), (start + period.step).isoformat(), price, period.unit])
    notes = [f"points that the document leaves out repeat the price before them: {repeated:,}."]
    return table.getvalue(), notes if repeated else []


def _period(series: Element, period: Element) -> _Period:
    resolution = period.findtext("resolution", "")
    if not (length := re.fullmatch(r"PT([1-9]\d{0,3})([MH])", resolution)):
        raise ValueError(f"the resolution {quoted(resolution)} is not in minutes or hours")
    step = timedelta(minutes=int(length[1]) * (60 if length[2] == "H" else 1))
    start, end = (_utc(period.findtext(f"timeInterval/{edge}", "")) for edge in ("start", "end"))
    points = period.findall("Point")
    prices = {int(point.findtext("position", "")): point.findtext("price.amount", "") for point in points}
    positions = (end - start) // step
    if positions < 1 or len(prices) < len(points) or not all(1 <= at <= positions for at in prices):
        raise ValueError(f"the positions of the period from {start:%Y-%m-%d %H:%M} UTC do not fit its length")
    sequence = series.findtext("classificationSequence_AttributeInstanceComponent.position")
    contract = series.findtext("contract_MarketAgreement.type")
    label = (
        series.findtext("in_Domain.mRID", ""),
        resolution,
        f"sequence {sequence}" if sequence else "",
        f"contract {contract}" if contract else "",
    )
    unit = f"{series.findtext('currency_Unit.name', '')}/{series.findtext('price_Measure_Unit.name', '')}"
    return _Period(label, unit, start, step, positions, prices, series.findtext("curveType") != _EVERY_POINT)


def _utc(text: str) -> datetime:
    moment = datetime.fromisoformat(text)
    if moment.tzinfo is None:
        raise ValueError(f"the time {quoted(text)} has no zone")
    return moment


def _labels(periods: list[_Period]) -> list[str]:
    """The bidding zone, and whatever else differs among the periods."""
    shown = [
        at == 0 or len(set(parts)) > 1
        for at, parts in enumerate(zip(*(p.label for p in periods), strict=True))
    ]
    parts = ([part for part, show in zip(p.label, shown, strict=True) if show and part] for p in periods)
    return [clean(" ".join(own)) for own in parts]


def _rival(periods: list[_Period]) -> bool:
    """Whether periods with different labels cover the same time."""
    reached: dict[tuple[str, ...], datetime] = {}
    for period in sorted(periods, key=lambda period: period.start):
        if any(end > period.start for label, end in reached.items() if label != period.label):
            return True
        reached[period.label] = max(period.end, reached.get(period.label, period.end))
    return False
