"""The networks that make_cases.py wrote with pandapower, to read and to change as plain JSON."""

import json
from pathlib import Path

VILLAGE, UNBALANCED = (Path(__file__).with_name(f"{name}.json") for name in ("village", "unbalanced"))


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


def changed(folder, *changes, source=VILLAGE):
    """Each change is a table, the index of a row, and its new values."""
    entries = entries_of(source)
    for name, index, values in changes:
        rows = rows_of(entries[name]) if name in entries else {}
        entries[name] = table(rows | {index: rows.get(index, {}) | values})
    return saved(folder, entries)


def by_index(values):
    """Names end in pandapower's index, other than those of switches and open ends."""
    return {int(end): value for name, value in values.items() if (end := name.rpartition("#")[2]).isdigit()}
