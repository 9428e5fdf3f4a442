"""One module or array: a heat balance with thermal mass, and a diode."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pvwatch_sim.sky import Weather

HEAT_CAPACITY = 11000.0  # J/(m²·K)
RADIATION = 5.0  # W/(m²·K), from the front to the sky
SHARES = np.linspace(0.7, 0.999, 300)  # of the short-circuit current, among which the maximum power lies


@dataclass(kw_only=True)
class Panel:
    """The ratings are those of the whole array."""

    pdc0: float = 130.0
    i_sc0: float = 8.18
    v_oc0: float = 21.7
    alpha_isc: float = 0.0005
    beta_voc: float = -0.0035
    gamma_pdc: float = -0.0045
    efficiency: float = 0.127
    noct: float = 46.0
    #: Where the `hot` fault takes it, in °C.
    too_hot: float = 88.0
    temperature: float = math.nan

    def warm(self, weather: Weather, irradiance: float, seconds: float) -> None:
        convection = (16 + 4.5 * weather.wind_speed) * 26 / (self.noct - 20)
        heat = irradiance * (0.9 - self.efficiency) + RADIATION * (weather.temp_sky - weather.temp_air)
        steady = weather.temp_air + heat / (convection + RADIATION)
        remaining = math.exp(-seconds * (convection + RADIATION) / HEAT_CAPACITY)
        self.temperature = steady if math.isnan(self.temperature) else steady + (self.temperature - steady) * remaining

    def diode(self, irradiance: float, temperature: float) -> "Diode":
        suns, warmer = max(irradiance, 1e-3) / 1000, temperature - 25
        thermal = 0.05 * self.v_oc0 * (temperature + 273.15) / 298.15
        v_oc = self.v_oc0 * (1 + self.beta_voc * warmer) + thermal * math.log(suns)
        return Diode(
            i_sc=self.i_sc0 * suns * (1 + self.alpha_isc * warmer),
            v_oc=v_oc,
            p_mp=self.pdc0 * suns * (1 + self.gamma_pdc * warmer) * (1 + 0.02 * math.log(suns)),
            thermal_voltage=thermal,
        )


@dataclass(frozen=True, kw_only=True)
class Diode:
    """A single diode whose series resistance is whatever gives it the power `p_mp`."""

    i_sc: float
    v_oc: float
    p_mp: float
    thermal_voltage: float

    def _junction(self, current: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.v_oc + self.thermal_voltage * np.log(1 - current / self.i_sc)

    def _fit(self) -> tuple[float, float]:
        """The series resistance, and the current at maximum power."""
        currents = SHARES * self.i_sc
        affordable = (currents * self._junction(currents) - self.p_mp) / currents**2
        return max(float(affordable.max()), 0.0), float(currents[affordable.argmax()])

    @property
    def i_mp(self) -> float:
        return self._fit()[1]

    def current(self, voltage: NDArray[np.float64]) -> NDArray[np.float64]:
        currents = self.i_sc * (1 - np.geomspace(1e-12, 4, 4000))
        return np.interp(voltage, self._junction(currents) - self._fit()[0] * currents, currents)
