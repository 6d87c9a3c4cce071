"""What the grid tells the console: frames while it runs, and the result."""

from collections import Counter

from chargebed_grid.arrays import Packed
from chargebed_grid.cosim.clock import Clock
from chargebed_grid.cosim.pacer import Pacer
from chargebed_grid.messages import Fault, Frame, Result, View
from chargebed_grid.power.meters import EndMeters


class Reports:
    def __init__(self, clock: Clock, pacer: Pacer) -> None:
        self._clock, self._pacer = clock, pacer
        self._ends = EndMeters(clock.setup.network)
        self._slots_shown = 0

    def frame(self) -> Frame:
        setup = self._clock.setup
        slots_done = self._clock.tick // setup.timing.ticks_per_slot
        return Frame(
            setup.run, slots_done, self._pacer.pace, self._view(slots_done) if setup.watched else None
        )

    def result(self, own_upkeep: tuple[int, int] | None, own_rejected: Counter[str]) -> Result:
        clock, traffic = self._clock, self._clock.traffic
        packets, size_bytes = own_upkeep or (0, 0)
        lost = [
            Fault(clock.tick, who, f"never got {n} signals") for who, n in sorted(clock.lost_signals.items())
        ]
        overruns = {"grid": self._pacer.overruns} if self._pacer.overruns else {}
        return Result(
            clock.setup.run,
            clock.plant.recorder.series(),
            Packed.of(clock.plant.charging_kw),
            clock.plant.recorder.extremes(),
            traffic.rows(),
            traffic.by_tick(),
            (traffic.upkeep[0] + packets, traffic.upkeep[1] + size_bytes),
            traffic.latency_s(),
            traffic.compute_s,
            clock.remarks.plain_records(),
            clock.faults + clock.devices.faults() + lost,
            dict(clock.barrier.missed) | overruns,
            dict(traffic.rejected + own_rejected),
            clock.devices.by_name(),
            standing_bytes=traffic.standing_bytes,
            all_records=clock.remarks.all_records(),
            warnings=clock.remarks.warnings(clock.queue.misdirected),
            unheard=clock.queue.unheard(),
            charger_steps=clock.charger_steps,
            figure_data=clock.remarks.figure_data,
        )

    def _view(self, slots_done: int) -> View:
        clock, recorder = self._clock, self._clock.plant.recorder
        new, self._slots_shown = slice(self._slots_shown, slots_done), slots_done
        return View(
            new.start,
            recorder.source_kw[new].round(2).tolist(),
            (100 * recorder.transformer_kva[new] / recorder.rating_kva).round(2).tolist(),
            self._ends.voltage_pu(recorder.house_v[new]).round(4).tolist(),
            [state.status if state else None for state in clock.states],
            [round(power_kw, 3) for power_kw in clock.plant.power_kw],
            [state.setpoint_kw if state else None for state in clock.states],
            [state.state_of_charge if state else None for state in clock.states],
            clock.traffic.rows(),
            clock.tick,
            [log.traffic for log in clock.devices.by_name().values()],
            recorder.series(new) if new.stop > new.start else None,
        )
