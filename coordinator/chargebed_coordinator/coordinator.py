"""The coordinator service: runs a strategy's controller."""

import math
from typing import Any

from chargebed_core.participant import Delivery, Participant
from chargebed_core.protocol import topics
from chargebed_core.protocol.forecasts import FORECAST_SIGNALS
from chargebed_core.protocol.signals import EndVoltage, PhaseLoad, Signal, SubstationLoad, TransformerLoad
from chargebed_core.protocol.sim import CoordinatorSetup, Done, Step
from chargebed_core.strategies.catalogue import Catalogue
from chargebed_core.strategies.controller import Controller, ControllerContext
from chargebed_core.strategies.limits import Readings


class Coordinator(Participant[CoordinatorSetup]):
    setup_type = CoordinatorSetup
    answer_kind = Done.kind

    def __init__(self, testbed: str, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        super().__init__(testbed, topics.COORDINATOR)

    def on_setup(self, setup: CoordinatorSetup) -> None:
        strategy, parameters = self._catalogue.resolve(setup.strategy, "the coordinator")
        self.expect(
            strategy, also=(SubstationLoad, TransformerLoad, EndVoltage, PhaseLoad, *FORECAST_SIGNALS)
        )
        site = setup.site
        self._audiences = {
            topics.EVERYONE,
            *map(topics.area, range(len(site.area_transformers))),
            *map(topics.phase, range(len(site.phase_areas))),
            *(topics.charger(charger.name) for charger in site.chargers),
        }
        self._context = ControllerContext(site, setup.life > 0, self._send)
        try:
            self._controller: Controller[Any] = strategy.controller_class()(self._context, parameters)
        except Exception as error:
            raise self.blame(error) from error
        self._started = False
        self._meters = f"{topics.ROOT}/{setup.run}/meter/"
        self.listen_also((self._meters + "#", f"{topics.ROOT}/{setup.run}/control/up/#"))

    def sender_of(self, topic: str) -> str:
        return topics.GRID if topic.startswith(self._meters) else topics.split(topic)[0]

    def take_step(self, step: Step, deliveries: list[Delivery]) -> None:
        controller = self._controller
        self._context.wants_round = False
        if step.final:
            return
        new_tick = not self._started or step.tick != controller.tick
        controller.tick = step.tick
        if not self._started:
            self._started = True
            controller.on_start()
        for sender, signal, _ in deliveries:
            if sender != topics.GRID or not _keep_if_reading(controller.readings, signal):
                controller.on_message(sender, signal)
        if new_tick:
            controller.on_tick()
        else:
            controller.on_round()

    def answer(self, number: int) -> Done:
        records = tuple(record for record in self._context.records if math.isfinite(record[1]))
        self._context.records.clear()
        return Done(self._context.wants_round, records, run=self.run, number=number)

    def _send(self, audience: str, signal: Signal) -> None:
        if audience not in self._audiences:
            raise ValueError(f"there is no {audience.replace('/', ' ')} to send to")
        self.send_signal(topics.downlink(self.run, audience, getattr(signal, "kind", "")), signal)


def _keep_if_reading(readings: Readings, signal: Signal) -> bool:
    """Jitter can reorder readings: an older one never replaces a newer."""
    if isinstance(signal, EndVoltage):
        if signal.tick >= readings.voltages.get(signal.phase, signal).tick:
            readings.voltages[signal.phase] = signal
    elif isinstance(signal, TransformerLoad):
        if signal.tick >= readings.transformers.get(signal.transformer, signal).tick:
            readings.transformers[signal.transformer] = signal
    elif isinstance(signal, PhaseLoad):
        if signal.tick >= readings.phases.get(signal.meter, signal).tick:
            readings.phases[signal.meter] = signal
    elif isinstance(signal, SubstationLoad):
        if signal.tick >= (readings.substation or signal).tick:
            readings.substation = signal
    else:
        return False
    return True
