"""The built-in network: a substation, and a transformer with its street cables for each area.

The constants are fitted to the paper's figures for no EVs and uncoordinated charging: see docs/findings.md.
"""

import math
from collections.abc import Iterator, Sequence

NOMINAL_V = 230.0
SOURCE_PU = 1.015
CABLE_KM = 0.33
# A larger area gets several cables side by side.
HOUSES_PER_CABLE = 60
# Ratings cover the mean peak, and a spread that grows with the root of the number of houses.
_KVA_PER_HOUSE = 2.95
_KVA_PER_ROOT_HOUSE = 1.3
_AVAILABLE_KW_PER_HOUSE = 2.87
_AVAILABLE_KW_PER_ROOT_HOUSE = 1.2


def available_kw(areas: Sequence[int]) -> float:
    houses = sum(areas)
    return round(_AVAILABLE_KW_PER_HOUSE * houses + _AVAILABLE_KW_PER_ROOT_HOUSE * math.sqrt(houses), 1)


def commands(areas: Sequence[int]) -> Iterator[str]:
    # Available power limits the substation. Its transformer has room, so that the two are not one limit.
    substation_kva = round(2 * available_kw(areas))
    yield "set defaultbasefrequency=50"
    short_circuit_mva = substation_kva / 2
    yield (
        f"new circuit.reference basekv=38 pu={SOURCE_PU} bus1=source "
        f"mvasc3={short_circuit_mva:g} mvasc1={short_circuit_mva:g}"
    )
    yield (
        "new transformer.substation phases=3 windings=2 buses=[source mv] conns=[delta wye] kvs=[38 10] "
        f"kvas=[{substation_kva} {substation_kva}] xhl=2 %loadloss=0.4"
    )
    yield "new linecode.street nphases=3 units=km r1=0.164 x1=0.074 r0=0.33 x0=0.15 c1=0 c0=0"
    first_house, digits = 1, max(3, len(str(sum(areas))))
    for area, houses in enumerate(areas, 1):
        kva = round(_KVA_PER_HOUSE * houses + _KVA_PER_ROOT_HOUSE * math.sqrt(houses))
        yield (
            f"new transformer.area{area} phases=3 windings=2 buses=[mv area{area}] conns=[delta wye] "
            f"kvs=[10 0.4] kvas=[{kva} {kva}] xhl=4 %loadloss=1.1"
        )
        cables = math.ceil(houses / HOUSES_PER_CABLE)
        for cable in range(cables):
            numbers = range(first_house, first_house + (houses + cable) // cables)
            yield from _street(f"area{area}", f"a{area}c{cable + 1}", numbers, digits)
            first_house = numbers.stop
    yield "set voltagebases=[38 10 0.4]"
    yield "calcvoltagebases"


def _street(busbar: str, cable: str, numbers: range, digits: int) -> Iterator[str]:
    """Poles at equal spacing, each with a house on every phase."""
    span_km, bus = CABLE_KM / math.ceil(len(numbers) / 3), busbar
    for index, number in enumerate(numbers):
        if index % 3 == 0:
            before, bus = bus, f"{cable}p{index // 3 + 1}"
            name = cable if index == 0 else bus
            yield f"new line.{name} bus1={before} bus2={bus} linecode=street length={span_km:.6f} units=km"
        phase = (number - 1) % 3 + 1
        yield f"new load.house{number:0{digits}} phases=1 bus1={bus}.{phase} kv=0.23 kw=1 pf=0.95"
