"""The networks that make_cases.py wrote with pandapower, to read and to change as plain JSON."""

import json
from pathlib import Path

VILLAGE, UNBALANCED = (Path(__file__).with_name(f"{name}.json") for name in ("village", "unbalanced"))

_HOT = [("line", index, {"temperature_degree_celsius": 70.0 + index}) for index in range(12)]
_LIMITED = [("sgen", 0, {"max_p_mw": 0.002, "min_q_mvar": 0.02})]
_SECOND_SOURCE = {"bus": 12, "vm_pu": 1.02, "va_degree": 13.0, "in_service": True, "slack_weight": 1.0}
_LOOP = [("ext_grid", 1, _SECOND_SOURCE), ("switch", 0, {"closed": True}), ("switch", 4, {"closed": True})]
# A file's `user_pf_options`, and changes to the village that they act on.
OPTIONS = {
    "hot": ({"consider_line_temperature": True}, _HOT),
    "hot with alpha": ({"consider_line_temperature": True}, [*_HOT, ("line", 6, {"alpha": 0.01})]),
    "hot without the option": ({}, _HOT),
    "constant power": ({"voltage_depend_loads": False}, []),
    "limited p": ({"enforce_p_lims": True}, _LIMITED),
    "limited q": ({"enforce_q_lims": True}, _LIMITED),
    "switch": ({"switch_rx_ratio": 0.1}, []),
    "open ends": ({"neglect_open_switch_branches": True}, []),
    "no angles": ({"calculate_voltage_angles": False}, [*_LOOP, ("trafo", 1, {"shift_degree": 90.0})]),
}


def entries_of(path):
    return json.loads(path.read_text())["_object"]


def rows_of(entry):
    frame = json.loads(entry["_object"])
    rows = (dict(zip(frame["columns"], row, strict=True)) for row in frame["data"])
    return dict(zip(frame["index"], rows, strict=True))


def table(rows):
    columns = list(dict.fromkeys(column for row in rows.values() for column in row))
    data = [[row.get(column) for column in columns] for row in rows.values()]
    frame = json.dumps({"columns": columns, "index": list(rows), "data": data})
    return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": frame, "orient": "split"}


def saved(folder, entries):
    path = folder / "net.json"
    path.write_text(
        json.dumps({"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": entries})
    )
    return path


def changed(folder, *changes, source=VILLAGE, **more_entries):
    """Each change is a table, the index of a row, and its new values."""
    entries = entries_of(source) | more_entries
    for name, index, values in changes:
        rows = rows_of(entries[name]) if name in entries else {}
        entries[name] = table(rows | {index: rows.get(index, {}) | values})
    return saved(folder, entries)


def by_index(values):
    """Names end in pandapower's index, other than those of switches and open ends."""
    return {int(end): value for name, value in values.items() if (end := name.rpartition("#")[2]).isdigit()}
