"""Why ODVF did not keep the substation's limit, where it did not."""

from collections.abc import Iterator

from chargebed.report.run_view import RunView
from chargebed.wording import counted
from chargebed_core.strategies.builtin.odvf import ERROR_RECORD

_UNFORESEEN = (
    "Every plan for all cars kept that limit. It reads no meter, so a wrong forecast, a lost message, a car "
    "that came between two plans or a charger's minimum current can still break it."
)


def warnings(run: RunView) -> Iterator[tuple[str, str]]:
    for label in run.using("odvf"):
        if (slots := run.rows[label]["over_available_slots"]) and (reason := _reason(run, label)):
            yield label, f"It exceeds available power in {counted(int(slots), 'slot')}. {reason}"


def _reason(run: RunView, label: str) -> str:
    records, parameters = run.results[label].records, run.stored.record["strategies"][label]["parameters"]
    excess_kw, allowance_pct, rounds = (
        records["value"][records["name"] == name]
        for name in ("planned_excess_kw", "allowance_left_pct", "rounds_to_converge")
    )
    if not parameters["excess_price"]:
        return "With excess_price at 0, it does not try to keep that limit."
    if excess_kw.empty and allowance_pct.empty:
        # The first release recorded neither, nor the error against CLVM.
        return _UNFORESEEN if (records["name"] == ERROR_RECORD).any() else ""
    if rounds.max() >= parameters["max_iterations"]:
        return "A plan was cut off at max_iterations, so there may be one that keeps the limit."
    if len(excess_kw):
        return (
            "No plan fills every car within that limit, by what it knew when it planned. It puts the cars "
            f"first, and plans up to {excess_kw.max():,.1f} kW too much, before losses."
        )
    return (
        f"To fill every car, it leaves only {allowance_pct.min():.1f} % of the charging free for the losses "
        "that this adds, and for the rounding to whole amps."
    )
