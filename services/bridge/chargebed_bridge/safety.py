"""What may be sent to a real charger, and when. No I/O and no clock: every call is told the time."""

import math
from dataclasses import dataclass

from chargebed_core.errors import InputError

MIN_CURRENT_A = 6.0
"""The least that IEC 61851 lets a charger signal to a car."""
# A car draws amps, so its power rises with the mains voltage, which may be a tenth above nominal.
OVER_SHARE = 1.1
OVER_MARGIN_KW = 0.15


def is_above(power_kw: float, limit_kw: float) -> bool:
    return power_kw > limit_kw * OVER_SHARE + OVER_MARGIN_KW


@dataclass(frozen=True)
class SafetyRules:
    """Currents are per phase. Times are wall-clock seconds at any speed of the run."""

    max_current_a: float = 16.0
    safe_current_a: float = 0.0
    expiry_s: float = 180.0
    min_on_s: float = 60.0
    min_off_s: float = 60.0
    min_change_s: float = 5.0

    def __post_init__(self) -> None:
        if not MIN_CURRENT_A <= self.max_current_a <= 80:
            raise InputError(f"--max-current is {self.max_current_a:g} A. It must be from 6 to 80 A.")
        if self.safe_current_a != 0 and not MIN_CURRENT_A <= self.safe_current_a <= self.max_current_a:
            raise InputError(
                f"--safe-current is {self.safe_current_a:g} A. It must be 0, or from 6 A to "
                f"--max-current ({self.max_current_a:g} A)."
            )
        if not 2 <= self.expiry_s <= 86_400:
            raise InputError(f"--expiry is {self.expiry_s:g} s. It must be from 2 s to a day.")
        waits = {"--min-on": self.min_on_s, "--min-off": self.min_off_s, "--min-change": self.min_change_s}
        for flag, wait_s in waits.items():
            if not 0 <= wait_s <= 3600:
                raise InputError(f"{flag} is {wait_s:g} s. It must be from 0 s to an hour.")


@dataclass(frozen=True)
class Limit:
    """A current that the charger may offer until `until_s`; after that it offers the safe current."""

    current_a: float
    until_s: float


class SafetyLimiter:
    """Turns a strategy's requests into limits that are safe to send."""

    def __init__(self, rules: SafetyRules, step_a: float, on_a: float | None = None) -> None:
        """`on_a` is the one current of a device that can only switch."""
        self._rules = rules
        self._step_a = step_a
        self.least_a = on_a or MIN_CURRENT_A
        self.most_a = min(on_a or math.inf, rules.max_current_a)
        self.safe_a = self._signallable(rules.safe_current_a)
        self._requested_a = self.safe_a
        self._requested_s = -math.inf
        self._offered_a = self.safe_a
        self._until_s: float | None = None
        self._switched_s = -math.inf
        self._changed_s = -math.inf
        self._must_send = False

    def request(self, current_a: float, now_s: float) -> None:
        """What the strategy wants. A request that is not repeated within the expiry time lapses."""
        self._requested_a = self.safe_a if math.isnan(current_a) else self._signallable(current_a)
        self._requested_s = now_s

    def forget_request(self) -> None:
        self._requested_s = -math.inf

    def at_safe_current(self, now_s: float, was_charging: bool) -> None:
        """The charger went to the safe current with no limit from here: at take-over, plug-in or restart."""
        if was_charging != (self.safe_a > 0):
            self._switched_s = now_s
        self._offered_a, self._until_s = self.safe_a, None
        self._must_send = True

    def offered_a(self, now_s: float) -> float:
        """The current that a charger which obeys is offering now."""
        self._expire(now_s)
        return self._offered_a

    def resting(self, now_s: float) -> bool:
        """Whether the contactor opened too recently to be closed again."""
        return self.offered_a(now_s) == 0 and now_s - self._switched_s < self._rules.min_off_s

    def step(self, now_s: float) -> Limit | None:
        """The limit to send now, if any."""
        self._expire(now_s)
        target_a = self._target_a(now_s)
        if target_a == self._offered_a and not self._must_send:
            # The safe current needs no renewal: it is what a limit expires to.
            renew = self._until_s is not None and self._until_s - now_s <= self._rules.expiry_s / 2
            if target_a == self.safe_a or not renew:
                return None
        self._offer(target_a, now_s)
        self._must_send = False
        self._until_s = now_s + self._rules.expiry_s
        return Limit(target_a, self._until_s)

    def _target_a(self, now_s: float) -> float:
        lapsed = now_s - self._requested_s >= self._rules.expiry_s
        wanted_a = self.safe_a if lapsed else self._requested_a
        if lapsed and wanted_a < self._offered_a:
            return wanted_a  # With nobody in charge, coming down waits for no timer.
        if now_s - self._changed_s < self._rules.min_change_s or self.resting(now_s):
            return self._offered_a
        if wanted_a == 0 and self._offered_a > 0 and now_s - self._switched_s < self._rules.min_on_s:
            return self.least_a
        return wanted_a

    def _expire(self, now_s: float) -> None:
        if self._until_s is not None and now_s >= self._until_s:
            self._offer(self.safe_a, self._until_s)
            self._until_s = None

    def _offer(self, current_a: float, at_s: float) -> None:
        if (current_a > 0) != (self._offered_a > 0):
            self._switched_s = at_s
        if current_a != self._offered_a:
            self._changed_s = at_s
        self._offered_a = current_a

    def _signallable(self, current_a: float) -> float:
        """Rounds down, so that the car never gets more than it was given."""
        capped_a = min(max(current_a, 0.0), self.most_a)
        stepped_a = round(math.floor(capped_a / self._step_a + 1e-9) * self._step_a, 1)
        return stepped_a if stepped_a >= self.least_a else 0.0
