"""Alerts on residuals, scaled to the primary model's own error. They judge part of one day at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pvwatch.alerts.board import Finding
from pvwatch.alerts.latch import Latch
from pvwatch.memory import Memory
from pvwatch.models.ridge import ENOUGH_DAYS
from pvwatch.records import Floats, Mask

SUN_EDGES = (50, 300, 700)  # W/m²
ERROR_MEMORY = 0.95  # a day
PRIOR_HOURS = 3.0  # what the assumed error weighs, against hours of observed error
HOLD, RELEASE = 1200.0, 1800.0  # seconds

SOME_SUN, GOOD_SUN = 200.0, 400.0  # W/m². Faults grow with the sun, so only in good sun can one be seen to be gone
HOT_LEAST, HOT_ERRORS = 7.5, 2.5  # K, and times the model's error
COLD_LEAST, COLD_ERRORS = 8.0, 4.0
LOW_LEAST, LOW_ERRORS, LOW_MOST = 0.2, 4.0, 0.45  # shares of the expected power
NO_POWER, NO_POWER_SUN = 0.02, 300.0
NO_WATTS = 0.5  # while not even the rating is known


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """A stretch of one module's measurements, beside the primary model's predictions."""

    time: Floats
    span: Floats
    sun: Floats
    measured: Floats
    predicted: Floats
    #: Where both can be trusted to be what they claim.
    usable: Mask


class ErrorByWeather:
    """The root mean square of a model's residuals on earlier days, by irradiance."""

    def __init__(self, memory: Memory, key: str, assumed: float) -> None:
        self._assumed = assumed
        self._sums = memory.array(f"{key}/error", np.zeros((2, 2, len(SUN_EDGES) + 1)))  # past, today; hours, squares
        self._days = memory.array(f"{key}/days", [0])

    @property
    def is_known(self) -> bool:
        return bool(self._days[0] >= ENOUGH_DAYS)

    def at(self, sun: Floats) -> Floats:
        hours, squares = self._sums[0]
        # Weather that has hardly been seen gets at least the error of all daylight.
        overall = max(squares[1:].sum() / (hours[1:].sum() + 1e-9), self._assumed**2)
        errors: Floats = np.sqrt((squares + PRIOR_HOURS * overall) / (hours + PRIOR_HOURS))
        return errors[np.searchsorted(SUN_EDGES, sun, "right")]

    def observe(self, sun: Floats, residual: Floats, hours: Floats) -> None:
        used = hours > 0
        bins, size = np.searchsorted(SUN_EDGES, sun[used], "right"), len(SUN_EDGES) + 1
        self._sums[1, 0] += np.bincount(bins, hours[used], size)
        self._sums[1, 1] += np.bincount(bins, hours[used] * residual[used] ** 2, size)

    def end_day(self) -> None:
        past, today = self._sums
        if today[0, 1:].sum() >= 1:  # an hour of daylight
            # The first day's residuals are those of a model that had learnt nothing.
            past[:] = ERROR_MEMORY * past + today * (self._days[0] > 0)
            today[:] = 0
            self._days += 1


class TemperatureWatch:
    """`hotter_than_expected`, `colder_than_expected` and `overheat_expected` for one module."""

    def __init__(
        self, memory: Memory, findings: list[Finding], module: str, key: str, band: tuple[float, float]
    ) -> None:
        self.error = ErrorByWeather(memory, key, assumed=2.0)
        self.hot = Latch(memory, findings, "hotter_than_expected", module, hold=HOLD, release=RELEASE)
        self.cold = Latch(memory, findings, "colder_than_expected", module, hold=1.5 * HOLD, release=RELEASE)
        self.coming = Latch(memory, findings, "overheat_expected", module, hold=60, release=RELEASE)
        self._module = module
        self._band = band

    def excess(self, day: Comparison) -> Floats:
        """How far each record is towards an alert: 1 is too hot, -1 too cold, NaN cannot be told."""
        error, excess = self.error.at(day.sun), day.measured - day.predicted
        allowed = np.where(
            excess > 0, np.maximum(HOT_LEAST, HOT_ERRORS * error), np.maximum(COLD_LEAST, COLD_ERRORS * error)
        )
        return np.where(day.usable & (day.sun >= SOME_SUN) & self.error.is_known, excess / allowed, np.nan)

    def judge(self, day: Comparison, excess: Floats) -> tuple[Mask, Mask]:
        """The records that are, or may be, too hot; and too cold."""

        def describe(index: int, firing: bool) -> tuple[str, float, float]:
            measured, predicted = day.measured[index], day.predicted[index]
            message = f"{self._module} is at {measured:.1f} °C, where {predicted:.1f} °C was expected."
            if not firing:
                return message, measured, np.nan
            cure = "Look for a sensor that has come off the module, or for snow or shade on it."
            if measured > predicted:
                cure = "Look for a hot spot, a failed bypass diode, an open circuit or blocked ventilation."
            return f"{message} {cure}", measured, predicted + abs(1 / excess[index]) * (measured - predicted)

        def run(latch: Latch, share: Floats) -> Mask:
            # In weak sun a record can keep an alert from firing, but not clear it.
            good = (share < 0.6) & (day.sun >= GOOD_SUN)
            return latch.run(day.time, day.span, bad=share > 1, good=good, calm=share <= 1, describe=describe)

        return run(self.hot, excess), run(self.cold, -excess)

    def forecast(self, day: Comparison, steady: Floats) -> None:
        """`steady` is where this weather would take the module."""
        limit, clear = self._band
        if not self.error.is_known or not (self.coming.is_stirred or (steady > limit - 20).any()):
            return
        error = self.error.at(day.sun)
        likely = steady + np.clip(np.nan_to_num(day.measured - day.predicted) + error / 2, error, 3 * error)

        def describe(index: int, firing: bool) -> tuple[str, float, float]:
            if not firing:
                return f"This weather no longer takes {self._module} past {limit:g} °C.", likely[index], limit
            now = "" if np.isnan(day.measured[index]) else f" It is at {day.measured[index]:.1f} °C now."
            message = (
                f"If this weather holds, {self._module} may reach {likely[index]:.1f} °C; its limit is {limit:g} °C."
            )
            return f"{message}{now} Look at its ventilation, or shade it.", likely[index], limit

        self.coming.run(
            day.time, day.span, bad=likely > limit, good=likely <= clear, calm=likely <= limit, describe=describe
        )


class WeatherWatch:
    """When every module strays the same way at once, it is the weather that is wrongly known: one alert, not many."""

    def __init__(self, memory: Memory, findings: list[Finding]) -> None:
        self.latch = Latch(memory, findings, "sensor_fault", "weather", hold=HOLD, release=RELEASE)

    def judge(self, days: Sequence[Comparison], excesses: Sequence[Floats]) -> Mask:
        """The records on which no single module should be blamed."""
        table = np.array(excesses)
        judged = (~np.isnan(table)).sum(axis=0)
        together = (judged >= 2) & (((table > 0.5).sum(axis=0) == judged) | ((table < -0.5).sum(axis=0) == judged))
        bad = together & (np.abs(table) > 1).any(axis=0)

        def describe(index: int, firing: bool) -> tuple[str, float, float]:
            excess = float(np.nanmean([day.measured[index] - day.predicted[index] for day in days]))
            if not firing:
                return "The modules agree with the weather sensors again.", excess, np.nan
            found = f"All modules are about {abs(excess):.0f} K {'hotter' if excess > 0 else 'colder'} than expected."
            return f"{found} Look at the pyranometer, the air sensor and the anemometer, or for snow.", excess, np.nan

        apart, first = (judged >= 2) & ~together, days[0]
        good = apart & (first.sun >= GOOD_SUN)
        return self.latch.run(first.time, first.span, bad=bad, good=good, calm=apart, describe=describe)


class PowerWatch:
    """`low_power` for one module."""

    def __init__(self, memory: Memory, findings: list[Finding], module: str, key: str) -> None:
        self.error = ErrorByWeather(memory, key, assumed=0.05)
        self.low = Latch(memory, findings, "low_power", module, hold=1.5 * HOLD, release=RELEASE)
        self._module = module

    def judge(self, day: Comparison) -> Mask:
        """The records whose power is, or may be, too low."""
        shortfall = np.clip(LOW_ERRORS * self.error.at(day.sun), LOW_LEAST, LOW_MOST)
        least = np.where(
            day.sun >= NO_POWER_SUN, np.where(day.predicted > 0, NO_POWER * day.predicted, NO_WATTS), np.nan
        )
        if self.error.is_known:
            least = np.where(day.sun >= SOME_SUN, (1 - shortfall) * day.predicted, np.nan)
        least[~day.usable] = np.nan

        def describe(index: int, firing: bool) -> tuple[str, float, float]:
            measured, predicted = day.measured[index], day.predicted[index]
            message = f"{self._module} gives {measured:.0f} W in {day.sun[index]:.0f} W/m²"
            message += f", where {predicted:.0f} W was expected." if predicted > 0 else "."
            cure = " Look for snow, shade or dirt, a tripped inverter or an open string."
            return message + cure * firing, measured, least[index]

        recovered = day.measured > np.fmax(least, (least + day.predicted) / 2 if self.error.is_known else np.nan)
        bad, calm = day.measured < least, day.measured >= least
        return self.low.run(day.time, day.span, bad=bad, good=calm & recovered, calm=calm, describe=describe)
