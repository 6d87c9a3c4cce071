"""Opens XML safely, and hands it to the reader of its kind."""

import re
from collections import Counter
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers.expat import ExpatError

from chargebed.readers.tables.entsoe import entsoe_text
from chargebed.readers.tables.green_button import green_button_text
from chargebed.readers.tables.size_limits import Source
from chargebed.readers.tables.table import clean
from chargebed.readers.tables.xml_parser import parse_xml
from chargebed.scenario.data_files import HouseholdSettings, TableSettings, TariffSettings
from chargebed_core.errors import InputError

# A search within each element of a name goes over the same ground once for each such level.
_MAX_WITHIN_ITSELF = 3
_KNOWN = "Of XML, only Green Button meter data and ENTSO-E prices are read. Export the data as CSV or xlsx."


def xml_text(text: str, source: Source, settings: TableSettings) -> tuple[str, list[str]]:
    """Comma-separated text with a header, and notes."""
    name = source.name
    root = _parse(text, name)
    if root.tag == "Acknowledgement_MarketDocument":
        reason = clean(root.findtext("Reason/text", ""))[:300]
        raise InputError(f"{name} holds no prices, only ENTSO-E's reply: {reason}")
    if root.tag == "Publication_MarketDocument":
        if not isinstance(settings, TariffSettings):
            raise InputError(f"{name} is an ENTSO-E market document. It can serve only as tariff.file.")
        return entsoe_text(root, source, settings.area)
    if any(element.tag in ("IntervalBlock", "UsagePoint", "ReadingType") for element in root.iter()):
        if not isinstance(settings, HouseholdSettings):
            raise InputError(f"{name} is Green Button meter data. It can serve only as households.file.")
        return green_button_text(root, source)
    raise InputError(f"{name} is XML of another kind, <{clean(root.tag)[:60]}>. {_KNOWN}")


def _parse(text: str, name: str) -> Element:
    if re.match(r"(?i)\s*<(!doctype html|html|table)", text):
        raise InputError(f"{name} is a web page, not a table. Export the data as CSV or xlsx.")
    builder, opened = TreeBuilder(), Counter[str]()

    # Publishers differ in their namespaces and versions, but not in the names after the prefix.
    def start(tag: str, attributes: dict[str, str]) -> None:
        opened[tag := tag.rpartition(":")[2]] += 1
        if opened[tag] > _MAX_WITHIN_ITSELF and tag not in ("div", "span"):
            raise InputError(f"{name} is XML that is nested too deeply, in <{clean(tag)[:60]}>.")
        builder.start(tag, attributes)

    def end(tag: str) -> None:
        opened[tag := tag.rpartition(":")[2]] -= 1
        element = builder.end(tag)
        element.text = (element.text or "").strip()

    try:
        parse_xml(text.lstrip(), name, start, end, builder.data)
    except ExpatError as error:
        raise InputError(f"{name} is not valid XML: {error}. Download it again.") from None
    return builder.close()
