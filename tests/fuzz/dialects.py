"""Words and lines that mean something to each kind of parser, for the fuzzer to put in."""

from chargebed.scenario.keys import all_keys
from tests.fuzz.mutations import Dialect

TABLE = Dialect(
    words=(
        *("kWh", "W", "MWh", "EUR/MWh", "import", "export", "PV", "total", "home", "meter", "unit", "status"),
        *("start", "end", "date", "hour", "year", "duration", "time zone", "UTC+14", "Europe/Berlin", "Etc/"),
        *("24:00", "00:00-00:15", "2024-03-31 02:30", "2024-10-27 02:30", "1980-01-01", "2100-12-31 23:59"),
        *("01/02/03", "9999", "0001", "45306", "1711387800", "+99:99", "1.250", "1,5", "n/a", "1h5m", "PT1M"),
        *(
            '<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>',
            '<c r="XFD9"/>',
            "XFD1048576",
            "<![CDATA[",
        ),
    ),
    lines=("", ",,,", ";;;", "time,kWh", "Total;12,5", "2024-01-15 00:00,1", "2099-01-15 00:00;1;1", '"'),
    chains=(('<!DOCTYPE a [<!ENTITY NEXT "x">', '<!ENTITY NEXT "&LAST;&LAST;&LAST;">', "]><a>&LAST;</a>"),),
)

_KEYS = tuple(key.name.replace("*", "0") for key in all_keys())
_TAGS = ("bool", "int", "float", "null", "timestamp", "binary", "set", "omap", "pairs", "seq", "map", "merge")
_VALUES = (
    *(f"!!{tag} {value}" for tag in _TAGS for value in ("maybe", "''", "[a, {b: 1}]", "{a: 1}", "1:2:3")),
    *("null", "true", "[]", "{}", "[[1]]", "{1: 2}", "{[1]: 2}", "&a [*a]", "&a {<<: *a}", "*a", "!x y", "|"),
    *('"\\0"', '"\\ud800"', '"\\UFFFFFFFF"', "~", "~nobody", ".", "25:00", "9999-12-31 23:59", "0001-01-01"),
    *("0", "-1", "1e308", "1e-310", "1" + "0" * 30, "[1e308, 1e308]", "idna", "hex", "UTC", "x" * 300),
)
_ALIASES = ("a: &NEXT [x, x]", "aNEXT: &NEXT [*LAST, *LAST, *LAST, *LAST]")
YAML = Dialect(
    words=(*_VALUES, *_KEYS[::5]),
    lines=(*(f"{key}: {value}" for key in _KEYS for value in _VALUES), "---", "%YAML 9.9", "? [a]", "<<: 1"),
    chains=(
        *((*_ALIASES, use) for use in ("seed: *LAST", "? *LAST\n: 1", "seed: !!pairs [a: *LAST]")),
        ("a: &NEXT {x: 1}", "aNEXT: &NEXT {<<: [*LAST, *LAST, *LAST]}", "time: {<<: *LAST}"),
    ),
)

OPENDSS = Dialect(
    words=(
        *("like=", "phases=", "bus1=", "npts=", "nconds=", "windings=", "wdg=", "units=", "normamps=", "kv="),
        *(
            "enabled=no",
            "sourcebus",
            ".1.2.3.4",
            ".0",
            "delta",
            "(file=input.dss)",
            "(1 0 /)",
            "@v0",
            "//",
            "/*",
        ),
    ),
    lines=(
        *("Clear", "Solve", "Redirect input.dss", "Compile input.dss", "BusCoords input.dss", "~ phases=99"),
        *("Set maxiterations=1000000000", "Set maxcontroliter=1000000000", "Set mode=yearly number=99999999"),
        *(
            "Set VoltageBases=[0]",
            "CalcVoltageBases",
            "Open Line.main 1",
            "Disable Line.main",
            "Edit Vsource.source pu=0",
        ),
        *("BatchEdit Load..* kw=1", "BatchEdit Load.(.*)*(.*)*(.*)*x kw=1", "BatchEdit Line..* normamps=inf"),
        *("New Load." + "a" * 40 + " bus1=lv.1 phases=1 kv=0.23 kw=1", "New Line.more bus1=lv bus2=more"),
        *("New Loadshape.long npts=99999999 interval=1 mult=(1)", "New Linecode.wide nphases=9999"),
        *("New LineGeometry.g h=2", "New Reactor.r bus1=lv xmatrix=1", "Edit Transformer.t windings=99"),
    ),
    chains=(
        ("var @NEXT=1", "var @NEXT=(@LAST @LAST @LAST @LAST)", "New Loadshape.big mult=@LAST"),
        (
            "New Linecode.NEXT r1=1",
            "New Linecode.NEXT like=LAST",
            "New Line.liked bus1=lv bus2=x linecode=LAST",
        ),
    ),
)

PANDAPOWER = Dialect(words=("null", "true", "NaN", "Infinity", "[]", "{}", "DataFrame", "trafo3w", "switch"))
