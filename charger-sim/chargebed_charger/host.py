"""Runs the simulated charge points that the console assigns to this process, a connection each."""

from collections import Counter

from chargebed_charger.battery import SimulatedCars
from chargebed_charger.charge_point import ChargePoint
from chargebed_core.protocol import topics
from chargebed_core.protocol.sim import Assign, Hello, RollCall
from chargebed_core.strategies.catalogue import Catalogue
from chargebed_core.transport.node import Node


class Host(Node):
    def __init__(self, testbed: str, catalogue: Catalogue, capacity: int = 0) -> None:
        super().__init__(testbed, topics.host(topics.new_id()))
        self._catalogue = catalogue
        self._capacity = capacity
        self._charge_points: dict[str, ChargePoint] = {}

    def on_connect(self) -> None:
        roll_calls = topics.sim_to(self.testbed, topics.EVERYONE, RollCall.kind)
        self.port.listen([topics.sim_to(self.testbed, self.address, "#"), roll_calls])
        self._say_hello()

    def on_packet(self, topic: str, payload: bytes) -> None:
        if topics.split(topic)[1] == Assign.kind and (assign := self.read(Assign, payload)):
            for name in self._charge_points.keys() - set(assign.chargers):
                self._charge_points.pop(name).port.leave()
            for name in assign.chargers:
                if name not in self._charge_points:
                    self._charge_points[name] = ChargePoint(
                        self.testbed, name, SimulatedCars(), self._catalogue
                    )
                    self.port.join(self._charge_points[name])
        self._say_hello()

    def _say_hello(self) -> None:
        outages = Counter(filter(None, (each.port.outage for each in self._charge_points.values())))
        trouble = outages.most_common(1)[0][0] if outages else ""
        names = tuple(self._charge_points)
        self.say(Hello(self.instance, chargers=names, capacity=self._capacity, trouble=trouble))
