"""A charge point's second connection, for the signals of its observed routes.

Steps and answers stay on the first. So this one may be slow or broken, and the clock still goes on.
"""

from chargebed_core.transport.node import Node


class LinkConnection(Node):
    def __init__(self, owner: Node) -> None:
        super().__init__(owner.testbed, f"{owner.address}/link")
        # It carries nothing of `sim`.
        self.will = self.sign_of_life = None
        self._owner = owner
        self._filters: list[str] = []
        owner.port.join(self)

    def listen(self, filters: list[str]) -> None:
        self._filters = filters
        self.port.listen(filters)

    def on_connect(self) -> None:
        self.port.listen(self._filters)

    def on_packet(self, topic: str, payload: bytes) -> None:
        self._owner.on_packet(topic, payload)
