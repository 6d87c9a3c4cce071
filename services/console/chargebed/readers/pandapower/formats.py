"""Tells JSON from an OpenDSS script, and says what other network files are."""

import io
import re
import zipfile
import zlib
from pathlib import Path

from chargebed.text import decode_text
from chargebed_core.errors import InputError

_HEAD_BYTES = 100_000
_MATPOWER = re.compile(
    r"^[ \t]*(function\s+(mpc|\[\s*baseMVA[^=]*)\s*=|mpc\.(version|baseMVA|bus)\s*=)", re.M
)
_CIM = re.compile(r"\A\s*<.*xmlns:\w+\s*=\s*.https?://(iec\.ch/TC57|cim\.ucaiug\.io)", re.DOTALL)
_PICKLE = re.compile(rb"\x80[\x02-\x05]")

_CONVERT = (
    "chargebed reads OpenDSS scripts and pandapower JSON. After `pip install 'chargebed[pandapower]'`, this "
    "Python writes the latter: `import pandapower.converter.{0}; "
    "pandapower.to_json(pandapower.converter.{0}.{1}, 'net.json')`."
)
_FROM_MATPOWER = _CONVERT.format("matpower", "from_mpc(FILE)")
_FROM_CIM = _CONVERT.format("cim", "from_cim.from_cim(ALL_ITS_FILES)")


def json_text(data: bytes, path: Path) -> str | None:
    """None for what may be an OpenDSS script. Raises `InputError` for a format that is neither."""
    name = path.name
    if data.startswith(b"MATLAB "):
        raise InputError(f"{name} is a MATLAB file, perhaps a MATPOWER case. {_FROM_MATPOWER}")
    if data.startswith(b"PK") and _zips_cim(data):
        raise InputError(f"{name} is an archive of a CIM (CGMES) model. {_FROM_CIM}")
    if _PICKLE.match(data):
        raise InputError(
            f"{name} is a Python pickle, which can run any program when it is opened. If it is a pandapower "
            "network that you trust, load it in Python and save it with `pandapower.to_json`."
        )
    text = decode_text(data, name)
    head = text[:_HEAD_BYTES]
    if _MATPOWER.search(head):
        raise InputError(f"{name} is a MATPOWER case. {_FROM_MATPOWER}")
    if _CIM.match(head):
        raise InputError(f"{name} is part of a CIM (CGMES) model. {_FROM_CIM}")
    if head.lstrip().startswith("<"):
        raise InputError(f"{name} is XML or HTML. chargebed reads OpenDSS scripts and pandapower JSON.")
    return text if head.lstrip().startswith("{") or path.suffix.lower() == ".json" else None


def _zips_cim(data: bytes) -> bool:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            for member in archive.namelist()[:20]:
                with archive.open(member) as file:
                    if _CIM.match(file.read(_HEAD_BYTES).decode("utf-8-sig", "replace")):
                        return True
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError, ValueError):
        pass
    return False
