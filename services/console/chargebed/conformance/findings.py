"""What a check found, and what counts as following a limit."""

from dataclasses import dataclass

from chargebed_bridge.safety import MIN_CURRENT_A, is_above


@dataclass(frozen=True)
class Finding:
    check: str
    works: bool
    detail: str

    def __str__(self) -> str:
        return f"{'works' if self.works else 'FAILS':5}  {self.check:12}  {self.detail}"


def follows(power_kw: float, limit_a: float, kw_per_a: float, least_a: float = MIN_CURRENT_A) -> bool:
    """A car may take less than it is offered, but a high limit must be told apart from the lowest one."""
    lowest_kw = least_a * kw_per_a
    if is_above(power_kw, limit_a * kw_per_a):
        return False
    if is_above(0.9 * limit_a * kw_per_a, lowest_kw):
        return is_above(power_kw, lowest_kw)
    return limit_a == 0 or power_kw >= lowest_kw / 2


def judge(
    check: str, power_kw: float | None, limit_a: float, kw_per_a: float, least_a: float = MIN_CURRENT_A
) -> Finding:
    if power_kw is None:
        return Finding(check, False, f"it reported no power after a limit of {limit_a:g} A")
    works = follows(power_kw, limit_a, kw_per_a, least_a)
    detail = f"{power_kw:.2f} kW at a limit of {limit_a:g} A ({limit_a * kw_per_a:.2f} kW)"
    if not works:
        too_much = is_above(power_kw, limit_a * kw_per_a)
        detail += ": above the limit" if too_much else ": too little. Is the car full, or on a timer?"
    return Finding(check, works, detail)
