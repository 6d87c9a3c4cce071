"""One strategy's run as the console sees it: who has confirmed their set-up, and how it has ended."""

from msgspec.structs import replace

from chargebed.testbed.uptime import Uptime
from chargebed_core.protocol import topics
from chargebed_core.protocol.sim import Failed, Setup
from chargebed_grid.messages import Result


class RunInForce:
    def __init__(self, uptime: Uptime) -> None:
        self.id = ""
        self.result: Result | None = None
        self.failure: Failed | None = None
        # When the grid last showed that it runs, and its wills since.
        self.grid_heard, self.grid_wills = uptime, 0
        # By address: each set-up, when it was last sent, and the instance that has confirmed it.
        self.setups: dict[str, Setup] = {}
        self.sent_s: dict[str, float] = {}
        self.confirmed: dict[str, str] = {}
        self.unconfirmed: set[str] = set()

    @property
    def is_under_way(self) -> bool:
        return topics.GRID in self.setups

    def renew(self, address: str) -> None:
        """For one who has lost its set-up. A run under way takes it for a new life."""
        setup = self.setups[address]
        self.setups[address] = replace(setup, life=setup.life + 1) if self.is_under_way else setup
        self.confirmed.pop(address, None)
        self.unconfirmed.add(address)

    def fail(self, error: str) -> None:
        self.failure = self.failure or Failed(self.id, error, lasting=True)
