"""Checks a real charger through the bridge's drivers and safety rules."""

from collections.abc import Iterator

from chargebed.conformance.crash import check_crash, settling_s
from chargebed.conformance.findings import Finding, follows, judge
from chargebed_bridge.driver import MAX_ERROR_KW, REACTION_S, Status
from chargebed_bridge.following import last_report
from chargebed_bridge.ocpp_driver.forms import MAX_IGNORED
from chargebed_bridge.safety import is_above
from chargebed_bridge.wallbox import Wallbox

# For the calls that may go unanswered before a limit, and for starting a car that waits.
CALLS_S = 45.0


def check_device(wallbox: Wallbox, wait_s: float) -> Iterator[Finding]:
    """`wallbox` is started. Stops early where the remaining checks could show nothing."""
    if not wallbox.wait_until(lambda status: status.online, wait_s):
        yield Finding("connection", False, f"no charger connected within {wait_s:g} s")
        return
    yield Finding("connection", True, wallbox.status.protocol)
    found_kw = _found_kw(wallbox)
    wallbox.take_over()
    if not wallbox.wait_until(lambda status: status.plugged_in, wait_s):
        yield Finding("plug-in", False, f"it reported no car within {wait_s:g} s")
        return
    yield Finding("plug-in", True, "it reports a car")
    protected = wallbox.wait_until(lambda status: status.protected, wallbox.follow_s)
    verb = "accepts" if protected else "does not accept"
    yield Finding("safe current", protected, f"it {verb} {wallbox.safe_a:g} A as the safe current")

    high_a, low_a = wallbox.most_a, wallbox.least_a
    yield _limit(wallbox, "high limit", high_a)
    if low_a < high_a:
        yield _limit(wallbox, "low limit", low_a)
    if wallbox.driver.step_a < 1 and low_a + 0.5 <= high_a:
        yield _steps(wallbox, low_a + 0.5)
    yield _limit(wallbox, "pause", 0.0)
    # A limit that outlives the bridge must be told apart from the safe current, and above it if possible.
    probe_a = high_a if 0 < wallbox.safe_a < high_a else low_a
    yield (resumed := _limit(wallbox, "resume", probe_a))
    if resumed.works:
        yield check_crash(wallbox, probe_a)
    else:
        yield Finding("crash", False, f"not shown: it must first follow a limit of {probe_a:g} A")
    yield _limit(wallbox, "recovery", probe_a)
    yield _hand_back(wallbox, found_kw)


def _power_kw(status: Status, since_s: float = float("-inf")) -> float | None:
    """What it has shown of its power since that time."""
    if status.suspended_by:
        return 0.0
    is_new = status.measured_s is not None and status.measured_from_s > since_s
    return status.power_kw if is_new and status.power_error_kw <= MAX_ERROR_KW else None


def _found_kw(wallbox: Wallbox) -> float | None:
    """The draw with no limit of ours, if there is a car."""
    if wallbox.wait_until(lambda status: status.plugged_in, REACTION_S):
        # It may be about to start by itself. If a car comes later, it must find the safe current.
        wallbox.wait_until(lambda _: False, settling_s(wallbox))
        wallbox.wait_until(lambda s: not s.plugged_in or _power_kw(s) is not None, wallbox.follow_s)
    return _power_kw(wallbox.status) if wallbox.status.plugged_in else None


def _is_accepted(wallbox: Wallbox, current_a: float) -> bool:
    rules = wallbox.rules
    # The safety rules may hold the limit back, and the charger may still be dialling in.
    held_back_s = max(rules.min_on_s, rules.min_off_s) + rules.min_change_s + wallbox.follow_s

    def is_accepted(status: Status) -> bool:
        offered_a = wallbox.request(current_a)
        accepted = (offered_a, offered_a // 1) if status.whole_amps else (offered_a,)
        return status.online and wallbox.in_force_a in accepted and 0 <= current_a - offered_a < 1

    return wallbox.wait_until(is_accepted, held_back_s + min(CALLS_S, 3 * wallbox.follow_s))


def _not_accepted(wallbox: Wallbox, check: str, current_a: float) -> Finding:
    why = "accept" if wallbox.status.online else "come back online for"
    return Finding(check, False, f"it did not {why} a limit of {current_a:g} A")


def _limit(wallbox: Wallbox, check: str, current_a: float) -> Finding:
    if not _is_accepted(wallbox, current_a):
        return _not_accepted(wallbox, check, current_a)
    since_s, kw_per_a = wallbox.clock.now_s(), wallbox.supply.kw_per_a

    def has_followed(status: Status) -> bool:
        wallbox.request(current_a)
        power_kw = _power_kw(status, since_s)
        return power_kw is not None and follows(power_kw, current_a, kw_per_a, wallbox.least_a)

    # The bridge needs a follow time and two readings to find a wording ignored, and then tries another.
    patience_s = wallbox.follow_s + min(CALLS_S, 3 * wallbox.follow_s)
    for _ in range(MAX_IGNORED + 1):
        method = wallbox.status.method
        wallbox.wait_until(lambda s, method=method: has_followed(s) or s.method != method, patience_s)  # type: ignore[misc]
        if has_followed(wallbox.status) or wallbox.status.method == method:
            break
    status = wallbox.status
    finding = judge(check, _power_kw(status, since_s), current_a, kw_per_a, wallbox.least_a)
    if finding.works and status.suspended_by:
        return Finding(check, True, f"it reports that no current flows at a limit of {current_a:g} A")
    return finding


def _steps(wallbox: Wallbox, current_a: float) -> Finding:
    if not _is_accepted(wallbox, current_a):
        return _not_accepted(wallbox, "steps", current_a)
    if wallbox.in_force_a == current_a:
        return Finding("steps", True, f"it accepts {current_a:g} A")
    return Finding("steps", True, f"it takes only whole amps: {current_a:g} A becomes {current_a // 1:g} A")


def _hand_back(wallbox: Wallbox, found_kw: float | None) -> Finding:
    """`found_kw` is None if the car came later, or no reading came in time."""
    wallbox.hand_back()
    patience_s = wallbox.rules.min_off_s + wallbox.follow_s + CALLS_S
    if not wallbox.wait_until(lambda status: status.leftovers is not None, patience_s):
        return Finding("hand-back", False, "it did not confirm that the limits are gone")
    if leftovers := wallbox.status.leftovers:
        return Finding("hand-back", False, "; ".join(leftovers))
    since_s = wallbox.clock.now_s()
    # A car that was set free by mistake needs some seconds to show it.
    wallbox.wait_until(lambda _: False, settling_s(wallbox))
    settled_s = wallbox.clock.now_s()

    def power_now_kw(status: Status) -> float | None:
        is_settled = status.suspended_by or (status.measured_s or since_s) > settled_s
        return _power_kw(status, since_s) if is_settled else None

    def is_as_found(status: Status) -> bool:
        power_kw = power_now_kw(status)
        if power_kw is None or found_kw is None:
            return power_kw is not None
        return not is_above(power_kw - status.power_error_kw, found_kw) and power_kw >= 0.75 * found_kw - 0.1

    wallbox.wait_until(is_as_found, 2 * wallbox.follow_s)
    status = wallbox.status
    seen = f"it confirmed that all is undone, and {last_report(status, wallbox.clock.now_s())}"
    if found_kw is None or power_now_kw(status) is None:
        return Finding("hand-back", True, f"{seen}; not compared with how it was found")
    return Finding("hand-back", is_as_found(status), f"{seen}; it was found at {found_kw:.2f} kW")
