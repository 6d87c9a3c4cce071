"""The price of energy in each slot, from time-of-use bands or a file."""

from dataclasses import dataclass

from chargebed.readers.slot_means import banded_means, listed_means
from chargebed.scenario.data_files import TariffSettings
from chargebed.timeline import Timeline
from chargebed_grid.arrays import Floats


@dataclass(frozen=True)
class SlotPrices:
    price_per_kwh: Floats
    notes: tuple[str, ...]


def slot_prices(settings: TariffSettings, timeline: Timeline) -> SlotPrices:
    """A slot that spans a change of price gets the mean over its time."""
    if settings.file is None:
        return SlotPrices(banded_means([(band, band.price_per_kwh) for band in settings.bands], timeline), ())
    from chargebed.readers.price_file import read_price_file  # Bands do without pandas.

    file = read_price_file(settings.file, settings, timeline.zone)
    return SlotPrices(listed_means(file.per_kwh, timeline, file.name, "price"), file.notes)
