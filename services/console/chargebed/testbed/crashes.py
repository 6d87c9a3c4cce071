"""Gives a strategy's failure the exception behind it as its cause."""

from chargebed.scenario.strategies import Entry
from chargebed.testbed.runner import StrategyError, TestbedRunner
from chargebed_core.transport.member import Member
from chargebed_core.transport.memory import MemoryBus
from chargebed_grid.messages import Result


class RemoteError(Exception):
    """Stands for an exception in another process. Its text is the traceback."""


class TracingRunner(TestbedRunner):
    def run(self, entry: Entry) -> Result:
        try:
            return super().run(entry)
        except StrategyError as error:
            raise error from self._crash()

    def _crash(self) -> BaseException | None:
        failure = self._node.last_failure
        for port in self._bus.ports if isinstance(self._bus, MemoryBus) else ():
            if isinstance(port.node, Member) and port.node.failure == failure:
                return port.node.crash
        return RemoteError(f"\n{failure.traceback.rstrip()}") if failure and failure.traceback else None
