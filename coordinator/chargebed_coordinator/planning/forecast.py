"""Puts together the parts of the grid's forecast, in whatever order they come."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from chargebed_core.protocol.forecasts import (
    LimitForecast,
    LimitSensitivity,
    LoadForecast,
    LossForecast,
    LossSensitivity,
    Part,
    TransformerForecast,
    VoltageForecast,
    VoltageSensitivity,
    Zones,
)

Floats = NDArray[np.float64]


class Forecast:
    def __init__(self, slots: int) -> None:
        self.complete = False
        self.base_kw: Floats = np.zeros(slots)
        self.transformer_kva: dict[int, NDArray[np.complex128]] = defaultdict(
            lambda: np.zeros(slots, complex)
        )
        self.transformer_kva_per_kw: dict[int, complex] = {}
        self.voltage_pu: dict[int, Floats] = defaultdict(lambda: np.zeros(slots))
        self.sensitivities: dict[int, VoltageSensitivity] = {}
        self.limit_spare: dict[int, Floats] = defaultdict(lambda: np.zeros(slots))
        self.limit_shares: dict[int, LimitSensitivity] = {}
        self.zones = Zones((), 1.0)
        # By charger.
        self.loss_w_per_kw: dict[int, Floats] = defaultdict(lambda: np.zeros(slots))
        self.loss_w_per_kw2: dict[int, Floats] = {}
        self._parts: set[int] = set()

    def add(self, part: Part) -> None:
        self._parts.add(part.part)
        self.complete = len(self._parts) >= part.parts
        if isinstance(part, LoadForecast):
            self.base_kw[part.first_slot :][: len(part.load_kw)] = part.load_kw
        elif isinstance(part, TransformerForecast):
            load_kva = np.array(part.load_kw) + 1j * np.array(part.load_kvar)
            self.transformer_kva[part.transformer][part.first_slot :][: len(load_kva)] = load_kva
            self.transformer_kva_per_kw[part.transformer] = complex(part.kw_per_kw, part.kvar_per_kw)
        elif isinstance(part, VoltageForecast):
            self.voltage_pu[part.point][part.first_slot :][: len(part.voltage_pu)] = part.voltage_pu
        elif isinstance(part, VoltageSensitivity):
            self.sensitivities[part.point] = part
        elif isinstance(part, LimitForecast):
            self.limit_spare[part.row][part.first_slot :][: len(part.spare)] = np.array(part.spare) / 1000
        elif isinstance(part, LimitSensitivity):
            self.limit_shares[part.row] = part
        elif isinstance(part, Zones):
            self.zones = part
        elif isinstance(part, LossForecast):
            self.loss_w_per_kw[part.charger][part.first_slot :][: len(part.w_per_kw)] = part.w_per_kw
        elif isinstance(part, LossSensitivity):
            self.loss_w_per_kw2[part.charger] = np.array(part.w_per_kw2)
