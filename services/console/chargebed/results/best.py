"""Which strategies did their job, and which of those is best at something. Rows come by label."""

from collections.abc import Callable, Iterator, Mapping

from chargebed.results.comparison_table import has_link_figures, marks
from chargebed.results.criteria import Row, achievement, outside_caveat, shortcomings
from chargebed.results.scope import reach_caveat
from chargebed.wording import listed, size

Rows = Mapping[str, Row]
NO_TEST = "No EV asks for energy in this scenario, so it tests no strategy."


def successful(rows: Rows) -> dict[str, Row]:
    return {label: row for label, row in rows.items() if row["status"] == "ok" and not shortcomings(row)}


def is_a_test(rows: Rows) -> bool:
    return any(row["requested_kwh"] or row["real_devices"] for row in rows.values())


def job(rows: Rows) -> str:
    """What the successful ones have done."""
    done = achievement(any(row["base_violation_slots"] for row in rows.values()))
    if not any(row["requested_kwh"] for row in rows.values()):
        return done
    cars = "simulated cars" if any(row["real_devices"] for row in rows.values()) else "cars"
    return f"{done} and charged the {cars}"


def cost_column(rows: Rows) -> str:
    """Where cars stay beyond the span, `cost` would favour a strategy that charges them there."""
    return "sessions_cost" if any(row.get("sessions_beyond_span") for row in rows.values()) else "cost"


def lowest(rows: Rows, column: str, worded: Callable[[float], str]) -> tuple[list[str], str]:
    """A difference too small to print is a tie."""
    least = worded(min(row[column] for row in rows.values()))
    return [label for label, row in rows.items() if worded(row[column]) == least], least


def without_foresight(rows: Rows) -> dict[str, Row]:
    return {label: row for label, row in rows.items() if row["foresight"] == "none"}


def answers(rows: Rows) -> Iterator[str]:
    """A run's findings in up to three sentences."""
    finished = {label: row for label, row in rows.items() if row["status"] == "ok"}
    good = successful(finished)
    if not finished or not is_a_test(finished):
        yield NO_TEST if finished else "No strategy finished."
        return
    which = "finished strategies" if len(finished) < len(rows) else "strategies"
    names = listed((label + marks(row) for label, row in good.items()), most=len(good))
    caveat = outside_caveat(good.values()) + reach_caveat(finished.values())
    if len(finished) == 1:
        [(label, row)] = finished.items()
        missed = listed(shortcomings(row))
        yield (
            f"{names} {job(finished)}.{caveat}"
            if good
            else f"{label}{marks(row)} did not hold. It missed: {missed}.{caveat}"
        )
    else:
        count = f"{len(good) or 'None'} of {len(finished)} {which}"
        named = f": {names}" if good else ""
        yield f"{count} {job(finished)}{named}.{caveat}"
    if len(good) > 1 and any(row["requested_kwh"] for row in good.values()):
        column = cost_column(good)
        lead = "Cheapest of those" + (", by whole sessions" if column != "cost" else "")
        yield _winners(lead, good, column, "{:,.2f}".format)
        if all(map(has_link_figures, good.values())):
            yield _winners("Least link traffic of those", good, "link_bytes", size)


def _winners(lead: str, rows: Rows, column: str, worded: Callable[[float], str]) -> str:
    labels, least = lowest(rows, column, worded)
    sentence = f"{lead}: {listed(label + marks(rows[label]) for label in labels)} ({least})."
    if (reactive := without_foresight(rows)) and not reactive.keys() & labels:
        return f"{sentence} {_winners('With no foresight', reactive, column, worded)}"
    return sentence
