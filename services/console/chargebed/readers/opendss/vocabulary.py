"""What becomes of the OpenDSS words that do not simply describe the circuit.

A command that is not listed here only solves, reports or draws, and is passed over.
"""

PASSED_COMMANDS = frozenset({"calcvoltagebases", "setkvbase"})
# These rework the circuit, most of them from a meter's zone. Each has what to do about it.
REFUSED_COMMANDS = {
    **dict.fromkeys(
        ("reconductor", "remove"), "Run the model in OpenDSS and use what `Save Circuit` writes."
    ),
    # What OpenDSS saves after this has one phase, with a third of the load.
    "makeposseq": "Delete the line: a run needs all three phases.",
}
NOTED_COMMANDS = {
    "doscmd": "A model cannot run programs, so DOScmd is passed over",
    "allocateloads": "Loads are not allocated from meter readings",
    "estimate": "Loads are not allocated from meter readings",
}
# Options of `Set` that set a property of every load.
LOAD_OPTIONS = {"allocationfactors": "allocationfactor", "cfactors": "cfactor"}

# Classes that follow a shape.
SHAPED = frozenset({"load", "pvsystem", "generator"})
# Classes that change no power flow.
OBSERVERS = frozenset(
    {
        "monitor",
        "energymeter",
        "sensor",
        "fmonitor",
        "spectrum",
        "growthshape",
        "priceshape",
        "tshape",
        "dynamicexp",
    }
)
LEFT_OUT = {
    "storage": "Batteries are left out, as if idle",
    "storagecontroller": "Batteries are left out, as if idle",
    "gendispatcher": "Generators follow their shapes, not these dispatchers",
}

LIBRARY_PROPERTIES = frozenset({"usermodel", "shaftmodel", "dynadll"})
# With a remark where leaving the property out changes a result.
UNUSED_PROPERTIES = {
    **dict.fromkeys(("spectrum", "growth", "cvrcurve", "debugtrace", "dynamiceq", "dynout", "tduty"), ""),
    **dict.fromkeys(("daily", "yearly"), "The source's voltage is constant; its shape is not used"),
    **dict.fromkeys(
        ("tdaily", "tyearly"), "PV panels keep one temperature; their temperature shape is not used"
    ),
    "duty": "Only daily and yearly shapes are used, not the duty shapes of",
    "controlsignal": "Control signals are not followed",
}
