"""The units that headings, labels and cells name."""

import re
from functools import lru_cache

from chargebed.readers.tables.header_terms import Terms, words

KILO = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}
"""What turns each unit into kW or kWh."""
PER_KWH = {"per_kwh": 1.0, "cents_per_kwh": 100.0, "per_mwh": 1000.0}
"""What a price is divided by to be in whole currency units per kWh."""

_SPELLINGS = {
    "kWh": Terms("*kwh* k_w_h k_w_hr kilo_watt_hour* kilowattstunde* квт_ч"),
    "MWh": Terms("*mwh m_wh mwhr mwhe mw_hr"),
    "Wh": Terms("wh watt_hour* wattstunde*"),
    "kW": Terms("k_w kilo_watt* квт"),
    "MW": Terms("m_w"),
    "W": Terms("w watt watts"),
}
_KW_PER_HOUR = Terms("kw_/_h")
_BARE_CENTS = Terms("ct cent cents pence ¢ ore")
_CENTS = Terms("c ct cts cent* eurocent* ¢ p pence ore oere snt rp rappen gr")
STRONG_CURRENCY = Terms("€ $ £ eur euro euros gbp usd chf aud cad nzd")
WEAK_CURRENCY = Terms("¥ yen jpy huf ft krw won czk kc inr rs isk clp *円*")
_CURRENCY = Terms("kr nok sek dkk pln zl ron bgn")


def energy_units(text: str) -> list[str]:
    """The units of power and energy in a text."""
    # People write kW/h for either.
    found = ["kWh"] if _KW_PER_HOUR(text) else []
    for unit, spelling in _SPELLINGS.items():
        if spelling(text):
            found.append(unit)
            text = spelling.removed_from(text)
    return found


@lru_cache(maxsize=1 << 16)
def energy_unit(text: str) -> str | None:
    found = energy_units(text)
    return found[0] if len(found) == 1 else None


def without_units(text: str) -> str:
    for spelling in _SPELLINGS.values():
        text = spelling.removed_from(text)
    return text


def without_amounts(title: str) -> str:
    """A title's "Connection: 9 kW" or "Peak (kW) | 4.2" does not give the unit of the rows."""
    return re.sub(r"(?i)\d[ |]*[km]?wh?\b|\b[km]?wh?[)\]]?:?[ |]+\d+([.,]\d+)?(?= \||$)", " ", title)


def price_unit(text: str) -> str | None:
    per = energy_unit(text)
    if per == "MWh":
        return "per_mwh"
    if _CENTS(text) and (per == "kWh" or _BARE_CENTS(text)):
        return "cents_per_kwh"
    return "per_kwh" if per == "kWh" else None


@lru_cache(maxsize=1 << 16)
def is_unit(text: str) -> bool:
    """Whether a text names a unit or a currency, and nothing else."""
    rest = without_units(text)
    for terms in (_CENTS, STRONG_CURRENCY, WEAK_CURRENCY, _CURRENCY):
        rest = terms.removed_from(rest)
    return rest != words(text) and not re.sub(r"\b(per|in|hh)\b|[/ ]", "", rest)
