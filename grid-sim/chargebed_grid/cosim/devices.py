"""What is kept of real charge points besides their measured power."""

import msgspec

from chargebed_core.protocol.sim import DeviceTraffic, State
from chargebed_grid.messages import DeviceLog, Fault, GridSetup


class DeviceLogs:
    def __init__(self, setup: GridSetup) -> None:
        self._ticks_per_slot = setup.timing.ticks_per_slot
        self._names = {index: plug.name for index, plug in enumerate(setup.plugs) if plug.real}
        self._logs = {
            index: DeviceLog([0.0] * setup.timing.slots, [], DeviceTraffic()) for index in self._names
        }
        self._tick_hours = setup.timing.tick_hours
        # To the car that is plugged in now: only the device knows when that came.
        self.delivered_kwh = dict.fromkeys(self._names, 0.0)

    def on_tick(self, tick: int, states: list[State | None]) -> None:
        for index, log in self._logs.items():
            state = states[index]
            # With no state after a first one, it is its bridge that is out of reach.
            if state.out_of_reach if state else log.statuses:
                goes_on = log.outages and sum(log.outages[-1]) == tick
                first, ticks = log.outages.pop() if goes_on else (tick, 0)
                log.outages.append((first, ticks + 1))
            if state:
                setpoint_kw = state.power_kw if state.setpoint_kw is None else state.setpoint_kw
                log.setpoint_kw[tick // self._ticks_per_slot] += setpoint_kw / self._ticks_per_slot
                had_kwh = 0.0 if state.status == "away" else self.delivered_kwh[index]
                self.delivered_kwh[index] = had_kwh + state.power_kw * self._tick_hours
                if not log.statuses or log.statuses[-1][1] != state.status:
                    log.statuses.append((tick, state.status))

    def on_traffic(self, index: int, traffic: DeviceTraffic) -> None:
        if log := self._logs.get(index):
            counts = zip(msgspec.structs.astuple(log.traffic), msgspec.structs.astuple(traffic), strict=True)
            log.traffic = DeviceTraffic(*(before + more for before, more in counts))

    def faults(self) -> list[Fault]:
        return [
            Fault(first, name, f"was out of reach for {ticks:,} tick{'s' * (ticks > 1)}")
            for name, log in self.by_name().items()
            for first, ticks in log.outages
        ]

    def by_name(self) -> dict[str, DeviceLog]:
        return {self._names[index]: log for index, log in self._logs.items()}
