"""An XML parser whose work is in proportion to its input."""

from collections.abc import Callable
from xml.parsers import expat

from chargebed_core.errors import InputError


def parse_xml(
    data: bytes | str,
    name: str,
    start: Callable[[str, dict[str, str]], object],
    end: Callable[[str], object],
    text: Callable[[str], object],
) -> None:
    """Raises `ExpatError`. Tags keep their prefixes: a namespace may be long, and would join every tag."""

    def refuse(*_: object) -> None:
        raise InputError(f"{name} is XML that defines entities or attributes, which is not safe to read.")

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse
    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, text
    parser.Parse(data, True)
