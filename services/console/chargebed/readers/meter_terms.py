"""What the headings and labels of meter data mean."""

import json
import re
import string
from collections.abc import Mapping
from functools import lru_cache
from typing import Literal

from chargebed.readers.tables.header_terms import STATUS, Terms, words
from chargebed.readers.tables.table import Column, Table
from chargebed.readers.tables.units import energy_unit, without_units

Role = Literal["import", "export", "consumption", "generation", "net", "ignore"]
OUTGOING = ("export", "generation")
CHOOSE = "CHOOSE"

_ROLES: dict[Role, Terms] = {
    "ignore": Terms(
        "*reactiv* reattiv* reaktiv* blind* *varh var kvar* kvah kva apparent volt* spannung tension "
        "current amp amps ampere* intensity frequency hz temp temperatur* humid* irradia* wind pf factor "
        "gas water m_3 therm* co_2 carbon soc % capacity battery* self_consum* eigenverbrauch* "
        "autoconsumo* max min "
        "peak_demand appliance* sub_meter*"
    ),
    "export": Terms(
        "export* feed_in fed_in to_grid *einspeis* inject* inyec* injec* immess* immission* terug* vertid* "
        "excedent* surplus received returned sold oddan* dodavka inmat* myynti"
    ),
    "generation": Terms("generat* generac* produ* solar* pv erzeug* opwek* tuotanto yield gg *発電*"),
    "net": Terms("net netto"),
    "import": Terms(
        "import imports imported from_grid *bezug afname levering prelev* prelie* soutir* delivered "
        "purchased bought pobran* pobor odber uttag"
    ),
    "consumption": Terms(
        "consum* conso usage use used load demand *verbrauch* *verbruik* forbru* kulutus zuzycie spotreba "
        "gc cl *使用量* *用电*"
    ),
}
# The OBIS codes of active energy, and the A+ and A- of meter displays.
_CODES: dict[Role, re.Pattern[str]] = {
    "import": re.compile(r"(?<![\d.])1\.(8|9|29)\.\d|\b[AP]\+|\+[AP]\b"),
    "export": re.compile(r"(?<![\d.])2\.(8|9|29)\.\d|\b[AP]-(?!\w)|(?<!\w)-[AP]\b"),
    "ignore": re.compile(r"(?<![\d.])[3-8]\.(8|9|29)\.\d|\b[RQ][ic]?[-+](?!\w)|[(\[](V|A|°C)[)\]]"),
}
TIME_OF_USE = Terms(
    "day night dag nacht jour nuit peak off_peak shoulder ht nt hp hc t_[1-4] tari\\w+_[1-4] rate_[1-4] "
    "normaal dal f_[1-3] [12]\\s(8|9|29)\\s[1-9]"
)
_SEPARATE_CIRCUIT = Terms("cl controlled* circuit l_[123] phase_[123abc]")
_PHASE = Terms("l_[123] phase_[123abc]")
_PART_OF_A_METER = Terms("column channel* circuit* clamp ct mains leg socket plug register* phase* tari*")
_OBIS = re.compile(r"(\d+-\d+:)?\d+\.\d+\.\d+")
NOTHING_USED = Terms("geen_verbruik no_consumption no_usage pas_de_consommation kein_verbrauch")
_FILLER = Terms(
    "activ* energ* power electric* grid interval* value reading total general / hh per half hour in from "
    "to the mean avg average global"
)
QUANTITY = Terms(
    "*energ* power leistung puissance potencia vermogen value* valeur valor* *wert waarde volume quantity "
    "reading* mangd mengde maengde maara state"
)
RUNNING_TOTAL = Terms("cumul* kumul* *stand standen index totali[sz]er register_read* [12]\\s8\\s\\d")
HOME = Terms(
    "house* home* dwelling* customer* client* consumer* kunde* haushalt* building* site* premise* lcl_id "
    "data_id mprn mpan nmi ean* cups pod prm pdl metering_point* malepunkt* zahlpunkt* service_point*"
)
METER = Terms("meter* account* zahler* compteur* user*")
ANY_NAME = Terms("entity* id *_id name")
_NUMBERED_HOME = Terms("h hh haus load flat apartment wohnung profile resid*")
REGISTER = Terms("register* channel* direction* richtung* *type* category suffix obis* flow kind")
UNIT = Terms("unit units uom einheit eenheid unite unidad unita enhet enhed yksikko")
HOME_ATTRIBUTE = Terms("*type* size area group* class* occupant* category")


@lru_cache(maxsize=1 << 16)
def role_of(text: str) -> Role | None:
    for role, code in _CODES.items():
        if code.search(with_phase_spelt(text)):
            return role
    named = [role for role, terms in _ROLES.items() if terms(text)]
    if "ignore" not in named and {"import", "export"} <= set(named):
        return "net"
    if named[:1] == ["generation"] and {"import", "consumption"} & set(named):
        return None  # "Load with PV" and "PV used" point opposite ways.
    return named[0] if named else None


def with_phase_spelt(text: str) -> str:
    """Beside a unit of power or energy, "(A)" is a phase and not amperes."""
    return re.sub(r"[(\[]([ABC])[)\]]", r" phase \1", text) if energy_unit(text) else text


@lru_cache(maxsize=1 << 16)
def stem(heading: str, keep_numbers: bool = False) -> str:
    """What it says beyond unit, direction, tariff and phase: "House 7 PV (kW)" is "house 7"."""
    rest = without_units(re.sub(r"\b[AP][-+](?!\w)|(?<!\w)[-+][AP]\b", " ", _OBIS.sub(" ", heading)))
    for terms in (*(() if keep_numbers else (TIME_OF_USE, _SEPARATE_CIRCUIT)), *_ROLES.values(), _FILLER):
        rest = terms.removed_from(rest)
    return re.sub(r"(^|(?<=\d) )p$", "", rest)


def stems(headings: list[str]) -> list[str]:
    found = [stem(heading) for heading in headings]
    families = [re.sub(r"\d+", "#", heading) for heading in headings]
    # L1 to L3 are phases, but not if L4 follows.
    numbered = {family for family, own in zip(families, found, strict=True) if re.search(r"\d", own)}
    return [
        stem(heading, keep_numbers=True) if family in numbered and not re.search(r"\d", own) else own
        for heading, own, family in zip(headings, found, families, strict=True)
    ]


def label_names(table: Table, column: Column) -> list[str]:
    """A column's labels as they would stand in a header, with a column for each."""
    if REGISTER(column.name) or STATUS(column.name):
        return [f"register {label}" for label in column.labels[0]]
    bare = column.mostly(lambda label: len(label) == 1 or label.isdecimal())
    heading = column.name if bare and table.has_header and not ANY_NAME(column.name) else ""
    return [f"{heading} {label}".strip() for label in column.labels[0]]


def says_home(heading: str) -> bool:
    return HOME(heading) or METER(heading) or _NUMBERED_HOME(heading)


def are_serial_numbers(labels: list[str]) -> bool:
    """As opposed to words, or to a word or two with the number of a phase, a tariff or a sensor."""
    return (
        all(re.search(r"\d", label) for label in labels)
        and not name_parts(labels)
        and (name_homes(labels) or all(re.search(r"\d.*\d.*\d", _OBIS.sub("", label)) for label in labels))
    )


def name_homes(names: list[str], headings: list[str] | None = None) -> bool:
    """Whether names are those of homes: each is called one, or they differ only in a serial number.

    `headings` are the names in full, if those are stems.
    """
    headings = headings or names
    split = [words(name).split() for name in names]
    shared = set.intersection(*map(set, split))
    own = [[word for word in name if word not in shared] for name in split]
    if not all(own) or any(map(_OBIS.search, headings)):
        return False
    serials = sorted({" ".join(name) for name in own})
    letters = "".join(serials)
    lettered = (
        len(letters) == len(serials) and letters in string.ascii_lowercase and letters not in ("rst", "uvw")
    )
    # "E1, E2, B1" are a meter's channels, but it has few.
    serial = r"(\b[a-z] )?\d+" if len(names) > 4 else r"\d+"
    if not lettered and len({re.sub(serial, "#", " ".join(name)) for name in split}) > 1:
        called = " ".join(word for word in split[0] if word in shared)
        return HOME(called) and not any(map(str.isdecimal, shared))
    if any(map(_PART_OF_A_METER, headings)):
        return False
    # Three things counted from one may well be phases, and "E1, E2" channels.
    doubtful = letters in ("123", "abc") or (letters == "12" and len("".join(shared)) == 1)
    # A portal may set last year's readings beside this year's.
    doubtful |= all(re.fullmatch(r"20[0-3]\d", serial) for serial in serials)
    bare = all(without_units(heading) in serials for heading in headings)
    return not doubtful or bare or all(map(says_home, headings))


def name_parts(names: list[str]) -> bool:
    """Whether names are those of tariffs, phases or circuits, and none is that of their whole."""
    names = [with_phase_spelt(name) for name in names]
    whole = [name for name in names if not _SEPARATE_CIRCUIT(name)]
    return all(map(TIME_OF_USE, whole)) or (len(whole) == 1 and not any(map(_PHASE, names)))


def choice_for(role: Role | None) -> str:
    return (
        CHOOSE
        if role is None
        else "export"
        if role in OUTGOING
        else "ignore"
        if role == "ignore"
        else "import"
    )


def registers_hint(table: Table, choices: Mapping[str, str], when: str) -> str:
    """The setting replaces what the user has stated, so it repeats that."""
    choices = {**choices, **getattr(table.settings, "registers", {})}
    pairs = ", ".join(f"{json.dumps(name, ensure_ascii=False)}: {role}" for name, role in choices.items())
    rest = f" Put import, export or ignore in place of {CHOOSE}." if CHOOSE in choices.values() else ""
    return table.hint("registers", f"{{{pairs}}}", when) + rest
