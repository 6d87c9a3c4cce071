"""Turns a pandapower network, saved as JSON, into OpenDSS commands. pandapower itself is not used."""

from chargebed.readers.pandapower.circuit import Circuit
from chargebed.readers.pandapower.convert import convert
from chargebed.readers.pandapower.formats import json_text

__all__ = ["Circuit", "convert", "json_text"]
