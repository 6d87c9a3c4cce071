"""What a verdict covers, and what it leaves out. Every table of strategies comes with these sentences."""

from collections.abc import Iterable, Iterator

from chargebed.results.criteria import Row, broke, exceeded, exceeded_outside, judged, unknown
from chargebed.scenario.limits import KINDS, LimitKind
from chargebed.wording import counted, listed


def scope(rows: Iterable[tuple[str, Row]]) -> list[tuple[str, str]]:
    """A lead word and a sentence each. A row comes with its strategy's name, which may have several rows."""
    finished = [(name, row) for name, row in rows if row["status"] == "ok"]
    parts = (_devices, _limits, _exceeded, _windows, _span)
    return [entry for part in parts for entry in part(finished)] if finished else []


def reach_caveat(rows: Iterable[Row]) -> str:
    """What follows a verdict's first sentence."""
    devices = _out_of_reach(rows)
    return f" But {listed(devices)} went out of reach, and may have drawn more or less." if devices else ""


def _out_of_reach(rows: Iterable[Row]) -> list[str]:
    """The real devices that were out of reach in any of these runs."""
    cells = (row.get("devices_out_of_reach") for row in rows)
    return sorted({name for cell in cells if isinstance(cell, str) for name in cell.split()})


def _devices(rows: list[tuple[str, Row]]) -> Iterator[tuple[str, str]]:
    for name, row in rows:
        if devices := _out_of_reach([row]):
            most = "up to " * (len(devices) > 1)
            yield (
                "Out of reach",
                f"{listed(devices)}, for {most}{row['out_of_reach_pct']:.3g} % of the run under {name}. The "
                "power drawn meanwhile is not known, so the figures and the verdict may be wrong.",
            )


def _limits(rows: list[tuple[str, Row]]) -> Iterator[tuple[str, str]]:
    groups: dict[str, list[str]] = {"Limits judged": [], "Measured, but not counted": [], "Not judged": []}
    for kind in KINDS.values():
        fates = [_fate(kind, row) for _, row in rows]
        for group, words in dict.fromkeys(fates):
            some = fates.count((group, words))
            groups[group].append(words + (f" in {some:,} of {len(rows):,} runs" if some < len(rows) else ""))
    partly = (row["unrated_lines"] for _, row in rows if KINDS["line"] in judged(row))
    if unrated := max(partly, default=0):
        groups["Not judged"].append(
            f"{counted(int(unrated), 'line')} with no rating (set network.line_rating_a)"
        )
    partly = (row.get("unrated_transformers", 0) for _, row in rows if KINDS["transformer"] in judged(row))
    if unrated := max(partly, default=0):
        groups["Not judged"].append(f"{counted(int(unrated), 'transformer')} with no rating")
    for group, words_each in groups.items():
        if words_each:
            hint = " network.limits says which count." if group.startswith("Measured") else ""
            yield group, f"{listed(words_each, most=len(words_each))}.{hint}"


def _fate(kind: LimitKind, row: Row) -> tuple[str, str]:
    if kind in judged(row):
        return "Limits judged", kind.words
    if kind not in unknown(row):
        return "Measured, but not counted", kind.words
    reason = kind.unknown if "limits_unknown" in row and kind.unknown else "not measured"
    return "Not judged", f"{kind.words} ({reason})"


def _exceeded(rows: list[tuple[str, Row]]) -> Iterator[tuple[str, str]]:
    """The limits that were exceeded, and that no count of violation slots shows."""
    values: dict[tuple[str, LimitKind], dict[str, list[float]]] = {}
    for name, row in rows:
        for kind in (kind for kind in exceeded(row) if not broke(row, kind)):
            lead = "Exceeded with no EVs too" if kind in judged(row) else "Exceeded, but not counted"
            values.setdefault((lead, kind), {}).setdefault(name, []).append(row[kind.column])
    for (lead, kind), by_name in values.items():
        worst = {name: (max if kind.sign > 0 else min)(own) for name, own in by_name.items()}
        who = listed((f"{name} ({kind.text(value)})" for name, value in worst.items()), most=len(worst))
        yield lead, f"{kind.words}, under {who}."


def _windows(rows: list[tuple[str, Row]]) -> Iterator[tuple[str, str]]:
    row = max((row for _, row in rows), key=lambda row: row["beyond_window_kwh"])
    if row["beyond_window_kwh"]:
        cars = counted(int(row["cars_beyond_window"]), "car") if "cars_beyond_window" in row else "Some cars"
        most = "up to " if len({each["beyond_window_kwh"] for _, each in rows}) > 1 else ""
        yield (
            "Short stays",
            f"{most}{cars} left {row['beyond_window_kwh']:,.1f} kWh short in all, having stayed too briefly "
            "to fill up even at full rate. That counts against no strategy.",
        )


def _span(rows: list[tuple[str, Row]]) -> Iterator[tuple[str, str]]:
    if cut := max(row.get("sessions_cut", 0) for _, row in rows):
        yield (
            "Cut sessions",
            f"The run's start or end cuts {counted(cut, 'charging session')}: see its first note.",
        )
    if any(row.get("sessions_beyond_span") for _, row in rows):
        yield (
            "Beyond the span",
            "Some cars stay beyond the hours reported. Cost is that of the energy drawn within them, so a "
            "strategy that charges outside them looks cheap: compare sessions_cost.",
        )
    if any(row.get("sessions_beyond_span") and row.get("link_bytes") is None for _, row in rows):
        yield (
            "Earlier grid service",
            "It counts the messages of the lead-in and the run-out with those of the span.",
        )
    yield from _outside(rows)


def _outside(rows: list[tuple[str, Row]]) -> Iterator[tuple[str, str]]:
    """Strategies with the same limits exceeded share a sentence. Of several runs, the worst is given."""
    found: dict[str, tuple[set[str], int]] = {}
    for name, row in rows:
        kinds, slots = found.get(name, (set(), 0))
        kinds |= {kind.name for kind in exceeded_outside(row)}
        found[name] = kinds, max(slots, row.get("violation_slots_outside", 0))
    by_limits: dict[str, list[str]] = {}
    for name, (kinds, slots) in found.items():
        if kinds or slots:
            words = listed(kind.words for kind in KINDS.values() if kind.name in kinds) or "a limit"
            how = counted(slots, "violation slot") if slots else "no worse than with no EVs"
            by_limits.setdefault(words, []).append(f"{name} ({how})")
    if by_limits:
        each = "; ".join(
            f"{words}, under {listed(names, most=len(names))}" for words, names in by_limits.items()
        )
        yield "Outside the span", f"Exceeded in the lead-in or run-out, which no verdict counts: {each}."
