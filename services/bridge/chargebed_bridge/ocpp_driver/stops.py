"""Whether the way in which a car's last charge ended lets the bridge start another."""

from chargebed_bridge.driver import StatusBoard
from chargebed_bridge.lenient import excerpt
from chargebed_bridge.ocpp_driver.charger_clock import Moment

BY_BRIDGE = "the bridge asked"
# Every other reason is a person's doing, a limit that a person set, or a protective trip.
RESTARTABLE = {
    BY_BRIDGE,
    "EVDisconnected",
    "HardReset",
    "ImmediateReset",
    "Other",
    "PowerLoss",
    "PowerQuality",
    "Reboot",
    "SoftReset",
    "Timeout",
}


class Stops:
    """The end of a charge and its reason come in separate messages, in either order and maybe far apart.

    Until the reason has come, a person may have stopped it. This keeps `Status.stopped`.
    """

    def __init__(self, board: StatusBoard) -> None:
        self.has_ended = False
        self.reason: str | None = None
        self._board = board
        self._since: Moment | None = None

    @property
    def is_final(self) -> bool:
        return self.reason is not None and self.reason not in RESTARTABLE

    def clear(self, moment: Moment) -> None:
        """The car has left, or a charge was authorised. What ended before that no longer matters."""
        self.has_ended, self.reason, self._since = False, None, moment
        self._publish()

    def is_outdated(self, moment: Moment) -> bool:
        return moment.is_before(self._since)

    def ended(self, moment: Moment, reason: str | None = None) -> None:
        if self.is_outdated(moment):
            return
        self.has_ended = True
        if reason is not None and not self.is_final:
            self.reason = reason
        self._publish()

    def _publish(self) -> None:
        if self.is_final:
            self._board.stop(f"the charge was stopped at the charger, for the reason {excerpt(self.reason)}")
        elif self.has_ended and self.reason is None:
            self._board.update(stopped="a charge has ended, and the charger has not said who stopped it")
        else:
            self._board.update(stopped="")
