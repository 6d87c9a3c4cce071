"""Whether a charger goes to the safe current by itself when the bridge is gone."""

import contextlib
from collections.abc import Iterator

from chargebed.conformance.findings import Finding
from chargebed_bridge.driver import REACTION_S, Register, Status
from chargebed_bridge.safety import OVER_SHARE, is_above
from chargebed_bridge.wallbox import Wallbox

# A charger may back off for this long before it dials again.
REDIAL_S = 300.0
MAX_WATCH_S = 1800.0


def check_crash(wallbox: Wallbox, probe_a: float) -> Finding:
    """The charger is following `probe_a`."""
    safe_kw = wallbox.safe_a * wallbox.supply.kw_per_a
    drawn_kw = wallbox.status.power_kw - wallbox.status.power_error_kw
    # Where the safe current is the maximum, a limit that stays does no harm.
    must_fall = wallbox.safe_a < wallbox.most_a
    if must_fall and not is_above(0.9 * drawn_kw, safe_kw):
        return _not_shown(f"its draw at {probe_a:g} A must be clearly above the safe current")
    if wallbox.driver.hears_when_cut:
        return _by_power(wallbox, safe_kw)
    return _by_energy(wallbox, probe_a, 0.9 * drawn_kw if must_fall else None)


def settling_s(wallbox: Wallbox) -> float:
    """The time that charger and car get to act on a limit's end."""
    return max(REACTION_S, min(wallbox.rules.expiry_s / 6, wallbox.follow_s))


def _not_shown(why: str) -> Finding:
    return Finding("crash", False, f"not shown: {why}")


@contextlib.contextmanager
def _cut_off(wallbox: Wallbox) -> Iterator[None]:
    wallbox.driver.cut_link()
    try:
        yield
    finally:
        wallbox.driver.restore_link()


def _by_power(wallbox: Wallbox, safe_kw: float) -> Finding:
    """For a device behind a broker, whose readings go on."""
    expires = wallbox.driver.expires_limits
    with wallbox.silenced(), _cut_off(wallbox):
        since_s = wallbox.clock.now_s()
        patience_s = wallbox.follow_s + (wallbox.rules.expiry_s if expires else 0)
        fell = wallbox.wait_until(lambda status: status.shows_at_most(safe_kw, since_s), patience_s)
        status = wallbox.status
    if status.measured_from_s < since_s:
        return _not_shown("it reported no power once the link was cut")
    how = "by its own timer" if expires else "by last will. If it loses its broker, it keeps its last limit"
    seen = f"{status.power_kw:.2f} kW with the link cut"
    return Finding("crash", fell, f"{seen}, {how}" if fell else f"{seen}: above the safe current")


def _by_energy(wallbox: Wallbox, probe_a: float, stuck_kw: float | None) -> Finding:
    """What a charger draws once it is back says nothing of the time between. Its energy register does.

    `stuck_kw` is the least that it would draw if it kept its limit.
    """
    clock, rules = wallbox.clock, wallbox.rules
    until_s = wallbox.status.accepted_until_s

    def is_renewed(status: Status) -> bool:
        wallbox.request(probe_a)
        return status.accepted_until_s != until_s

    # A first limit may be worded differently from those that follow it.
    wallbox.wait_until(is_renewed, rules.expiry_s)
    before = _next_register(wallbox, probe_a, clock.now_s(), wallbox.follow_s)
    if before is None:
        return _not_shown("it has no energy register that advances, so its draw while offline is unknown")
    probe_kw, safe_kw = (a * wallbox.supply.kw_per_a * OVER_SHARE for a in (probe_a, wallbox.safe_a))
    limit_kw = max(probe_kw, safe_kw)
    grace_s = settling_s(wallbox)
    watch_s = max(rules.expiry_s, grace_s)
    if stuck_kw is not None:
        # Long enough for a limit that stays to show through the tolerances and the register's steps.
        blur_kws = (limit_kw - stuck_kw) * (rules.expiry_s + grace_s) + 2 * before.step_kwh * 3600
        watch_s = max(watch_s, min(2 * blur_kws / (stuck_kw - safe_kw), MAX_WATCH_S))
    connections = wallbox.status.connections
    with wallbox.silenced():
        with _cut_off(wallbox):
            cut_s = clock.now_s()
            # A renewal may have been on its way.
            fallen_s = cut_s + rules.expiry_s + grace_s
            wallbox.wait_until(lambda _: False, fallen_s + watch_s - cut_s)
        if not wallbox.wait_until(lambda s: s.online and s.connections > connections, REDIAL_S):
            return _not_shown(f"it did not connect again within {REDIAL_S:g} s")
        back_s = clock.now_s()
        after = _next_register(wallbox, None, back_s, min(wallbox.follow_s, grace_s))
    steered_s = clock.now_s()
    # A charger that is suspended may send no reading until it charges again.
    after = after or _next_register(wallbox, probe_a, back_s, rules.min_off_s + 2 * wallbox.follow_s)
    if after is None or after.energy_kwh < before.energy_kwh:
        return _not_shown("its energy register was reset, or gave no reading afterwards")
    limited_s = fallen_s - before.at_s + max(after.at_s - steered_s, 0)
    span_s = after.at_s - before.at_s
    allowed_kwh = (limit_kw * limited_s + safe_kw * (span_s - limited_s)) / 3600 + after.step_kwh
    drawn_kwh = after.energy_kwh - before.energy_kwh
    seen = (
        f"it drew {drawn_kwh * 1000:.1f} Wh across {back_s - cut_s:.0f} s offline, where falling back to "
        f"{wallbox.safe_a:g} A allows {allowed_kwh * 1000:.1f} Wh"
    )
    if drawn_kwh > allowed_kwh:
        return Finding("crash", False, f"{seen}. It is NOT safe without the bridge")
    if stuck_kw is not None and stuck_kw * span_s / 3600 - after.step_kwh <= allowed_kwh:
        return _not_shown(f"{seen}, but so might a charger that kept its limit")
    return Finding("crash", True, seen)


def _next_register(wallbox: Wallbox, hold_a: float | None, since_s: float, wait_s: float) -> Register | None:
    def is_new(status: Status) -> bool:
        if hold_a is not None:
            wallbox.request(hold_a)
        return status.register is not None and status.register.at_s >= since_s - 1

    return wallbox.status.register if wallbox.wait_until(is_new, wait_s) else None
