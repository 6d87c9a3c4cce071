"""Notes on where the ratings that a run goes by are not those that OpenDSS holds, and on defaults in use."""

import math
from collections import defaultdict

from chargebed_core.errors import some_of
from chargebed_grid.network import Network
from chargebed_grid.opendss.engine import Engine, terminals
from chargebed_grid.opendss.topology import Topology

_COPIED = "which holds a default or an earlier copy"
_LINE = f"These lines are judged by the rating that the model states, not by that of OpenDSS, {_COPIED}"
_WIRES = "Each conductor of these lines is judged by its own wire, whereas OpenDSS has one rating for all"
_UNRATED_WIRE = "These wires state no rating, and are judged by that of their line"
_REDUCED = "These thinner neutrals are not judged, since their lines are reduced to the phase conductors"
_EMERGENCY = "These wires state only emergamps, of which two thirds is taken for their rating, as in OpenDSS"
_NOT_NORMAL = "These lines or codes state no normamps, and their emergamps or seasonal ratings are not used"
_UNIT = f"These transformers are judged by the kVA that the model states, not by that of OpenDSS, {_COPIED}"
_OUTDATED = (
    "These codes are changed after elements were made from them. As in OpenDSS, those keep their impedances "
    "and voltages. Of an old and a new rating, the lower holds"
)
_DERATED = "These transformers are judged by their normhkva, which is below their kVA"
_UPRATED = "These transformers are judged by their kVA, not by their higher normhkva"
_UNRATED_UNIT = (
    "These transformers state no kVA, so they are not judged. OpenDSS's default of 1,000 kVA still sets "
    "their impedance"
)
_UNUSED = "Only a line is judged by its normamps, so that of these is not used"
_DEFAULT_KV = "These lack a kV, so OpenDSS's default sets the voltage: 115 kV at a source, 12.47 at a winding"


def departures(engine: Engine, topology: Topology, network: Network) -> list[str]:
    stated = topology.stated
    found: dict[str, dict[str, None]] = defaultdict(dict)
    lines = engine.batch("line", (line.name for line in network.lines))
    for line, handle, theirs_a in zip(network.lines, lines.handles, lines.get("normamps"), strict=True):
        if line.rating_a and not math.isclose(line.rating_a, theirs_a):
            found[_LINE][f"{line.name} ({line.rating_a:g} A, not {max(theirs_a, 0):g})"] = None
        if not (line.rating_a or line.is_switch) and (name := stated.with_other_rating(line.name)):
            found[_NOT_NORMAL][name] = None
        if wires := stated.wires(line.name):
            ratings_a = [line.conductor_a(place) for place in range(len(terminals(handle)[0]))]
            if len(set(ratings_a)) > 1:
                each_a = ", ".join(f"{amps:g} A" if amps else "none" for amps in ratings_a)
                found[_WIRES][f"{line.name} ({each_a})"] = None
            for place, (wire, amps) in enumerate(wires):
                if place >= len(ratings_a) and amps and amps < (line.rating_a or math.inf):
                    found[_REDUCED][f"{wire} ({amps:g} A)"] = None
                elif place < len(ratings_a) and line.rating_a and not amps and wire != wires[0][0]:
                    found[_UNRATED_WIRE][wire] = None
    found[_OUTDATED] = dict.fromkeys(stated.outdated_codes())
    found[_EMERGENCY] = dict.fromkeys(stated.wires_with_emergency_ratings())

    for unit, _ in topology.transformers():
        kva, normal_kva = unit.nameplate_kva, stated.value(unit.element, "normhkva")
        if not kva:
            found[_UNRATED_UNIT][unit.name] = None
        elif not math.isclose(kva, unit.opendss_kva):
            found[_UNIT][f"{unit.name} ({kva:g} kVA, not {unit.opendss_kva:g})"] = None
        if kva and normal_kva and normal_kva != kva:
            found[_DERATED if normal_kva < kva else _UPRATED][f"{unit.name} ({normal_kva:g} kVA)"] = None
    for kind in ("transformer", "autotrans", "reactor"):
        elements = (f"{kind}.{name}" for name in engine.batch(kind).names())
        found[_UNUSED] |= dict.fromkeys(each for each in elements if stated.value(each, "normamps"))
    found[_DEFAULT_KV] = dict.fromkeys(topology.default_kv_at.values())
    return [f"{remark}: {some_of(items, most=5)}." for remark, items in found.items() if items]
