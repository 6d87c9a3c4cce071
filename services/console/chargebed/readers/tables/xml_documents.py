"""Opens XML safely, and hands it to the reader of its kind."""

import re
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from chargebed.readers.tables.entsoe import entsoe_text
from chargebed.readers.tables.green_button import green_button_text
from chargebed.readers.tables.table import clean
from chargebed.scenario.data_files import HouseholdSettings, TableSettings, TariffSettings
from chargebed_core.errors import InputError

_KNOWN = "Of XML, only Green Button meter data and ENTSO-E prices are read. Export the data as CSV or xlsx."


def xml_text(text: str, name: str, settings: TableSettings) -> tuple[str, list[str]]:
    """Comma-separated text with a header, and notes."""
    root = _parse(text, name)
    if root.tag == "Acknowledgement_MarketDocument":
        reason = clean(root.findtext("Reason/text", ""))[:300]
        raise InputError(f"{name} holds no prices, only ENTSO-E's reply: {reason}")
    if root.tag == "Publication_MarketDocument":
        if not isinstance(settings, TariffSettings):
            raise InputError(f"{name} is an ENTSO-E market document. It can serve only as tariff.file.")
        return entsoe_text(root, name, settings.area)
    if any(element.tag in ("IntervalBlock", "UsagePoint", "ReadingType") for element in root.iter()):
        if not isinstance(settings, HouseholdSettings):
            raise InputError(f"{name} is Green Button meter data. It can serve only as households.file.")
        return green_button_text(root, name)
    raise InputError(f"{name} is XML of another kind, <{clean(root.tag)[:60]}>. {_KNOWN}")


def _parse(text: str, name: str) -> Element:
    if re.match(r"(?i)\s*<(!doctype html|html|table)", text):
        raise InputError(f"{name} is a web page, not a table. Export the data as CSV or xlsx.")
    try:
        root: Element = fromstring(text.lstrip())
    except DefusedXmlException:
        raise InputError(f"{name} is XML that defines entities, which is not safe to read.") from None
    except ParseError as error:
        raise InputError(f"{name} is not valid XML: {clean(str(error))}. Download it again.") from None
    # Publishers differ in their namespaces and versions, but not in these names.
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        element.text = (element.text or "").strip()
    return root
