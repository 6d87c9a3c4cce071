"""Checks a real charger through the bridge's drivers and safety rules."""

from collections.abc import Callable, Iterator
from functools import partial

from chargebed.conformance.crash import check_crash, settling_s
from chargebed.conformance.findings import Finding, follows, judge
from chargebed_bridge.driver import HOW_TO_GO_ON, MAX_ERROR_KW, REACTION_S, Status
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
        why = f": {wallbox.status.stopped}. {HOW_TO_GO_ON}" if wallbox.status.stopped else ""
        yield Finding("plug-in", False, f"it reported no car within {wait_s:g} s{why}")
        return
    yield Finding("plug-in", True, "it reports a car")
    yield _safe_current(wallbox)

    why_not = ""
    for name, check in _checks(wallbox):
        why_not = why_not or _why_no_start(wallbox)
        if why_not:
            yield Finding(name, False, f"not shown: {why_not}")
            continue
        finding = check(name)
        why_not = _why_no_start(wallbox)
        # A charge that a person stopped meanwhile would pass for a pause or a fallback.
        if why_not and (wallbox.status.stopped or not finding.works):
            finding = Finding(name, False, f"{finding.detail}; {why_not}")
        yield finding
    yield _hand_back(wallbox, None if wallbox.status.stopped else found_kw)


def _checks(wallbox: Wallbox) -> Iterator[tuple[str, Callable[[str], Finding]]]:
    """Those for which current flows. They ask for limits as a strategy does, and the same rules decide."""
    high_a, low_a = wallbox.most_a, wallbox.least_a
    # A limit that outlives the bridge must be told apart from the safe current, and above it if possible.
    probe_a = high_a if 0 < wallbox.safe_a < high_a else low_a
    resumed: list[Finding] = []

    def resume(check: str) -> Finding:
        resumed.append(_limit(wallbox, probe_a, check))
        return resumed[0]

    def crash(check: str) -> Finding:
        if resumed[0].works:
            return check_crash(wallbox, probe_a)
        return Finding(check, False, f"not shown: it must first follow a limit of {probe_a:g} A")

    yield "high limit", partial(_limit, wallbox, high_a)
    if low_a < high_a:
        yield "low limit", partial(_limit, wallbox, low_a)
    if wallbox.driver.step_a < 1 and low_a + 0.5 <= high_a:
        yield "steps", partial(_steps, wallbox, low_a + 0.5)
    yield "pause", partial(_limit, wallbox, 0.0)
    yield "resume", resume
    yield "crash", crash
    yield "recovery", partial(_limit, wallbox, probe_a)


def _safe_current(wallbox: Wallbox) -> Finding:
    wallbox.wait_until(lambda status: status.protected or _is_barred(status), wallbox.follow_s)
    protected = wallbox.status.protected
    verb = "accepts" if protected else "does not accept"
    return Finding("safe current", protected, f"it {verb} {wallbox.safe_a:g} A as the safe current")


def _is_barred(status: Status) -> bool:
    """Whether waiting for a limit's effect is in vain. A stop's reason may yet come while the car counts."""
    return bool(status.cannot_limit or (status.stopped and not status.plugged_in))


def _why_no_start(wallbox: Wallbox) -> str:
    wallbox.wait_until(lambda s: not s.stopped or _is_barred(s), min(REACTION_S, wallbox.follow_s))
    return wallbox.status.why_no_start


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

    patience_s = held_back_s + min(CALLS_S, 3 * wallbox.follow_s)
    wallbox.wait_until(lambda status: is_accepted(status) or _is_barred(status), patience_s)
    return is_accepted(wallbox.status)


def _not_accepted(wallbox: Wallbox, check: str, current_a: float) -> Finding:
    why = "accept" if wallbox.status.online else "come back online for"
    return Finding(check, False, f"it did not {why} a limit of {current_a:g} A")


def _limit(wallbox: Wallbox, current_a: float, check: str) -> Finding:
    if not _is_accepted(wallbox, current_a):
        return _not_accepted(wallbox, check, current_a)
    since_s, kw_per_a = wallbox.clock.now_s(), wallbox.supply.kw_per_a

    def has_followed(status: Status) -> bool:
        wallbox.request(current_a)
        power_kw = _power_kw(status, since_s)
        return power_kw is not None and follows(power_kw, current_a, kw_per_a, wallbox.least_a)

    def has_news(method: str, status: Status) -> bool:
        return has_followed(status) or _is_barred(status) or status.method != method

    # The bridge needs a follow time and two readings to find a wording ignored, and then tries another.
    patience_s = wallbox.follow_s + min(CALLS_S, 3 * wallbox.follow_s)
    for _ in range(MAX_IGNORED + 1):
        method = wallbox.status.method
        wallbox.wait_until(partial(has_news, method), patience_s)
        if has_followed(wallbox.status) or _is_barred(wallbox.status) or wallbox.status.method == method:
            break
    status = wallbox.status
    finding = judge(check, _power_kw(status, since_s), current_a, kw_per_a, wallbox.least_a)
    if finding.works and status.suspended_by:
        return Finding(check, True, f"it reports that no current flows at a limit of {current_a:g} A")
    return finding


def _steps(wallbox: Wallbox, current_a: float, check: str) -> Finding:
    if not _is_accepted(wallbox, current_a):
        return _not_accepted(wallbox, check, current_a)
    if wallbox.in_force_a == current_a:
        return Finding(check, True, f"it accepts {current_a:g} A")
    return Finding(check, True, f"it takes only whole amps: {current_a:g} A becomes {current_a // 1:g} A")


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
