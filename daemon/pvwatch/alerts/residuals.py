"""Alerts on residuals, scaled to the primary model's own error.

They judge part of one day at a time. Arrays have a row for each module and a column for each record.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pvwatch.alerts.board import Finding
from pvwatch.alerts.latch import Description, Latch, Latches
from pvwatch.memory import Memory
from pvwatch.models.ridge import ENOUGH_DAYS
from pvwatch.records import Floats, Mask

SUN_EDGES = np.array([50.0, 300.0, 700.0])  # W/m²
BANDS = len(SUN_EDGES) + 1
ERROR_MEMORY = 0.95  # a day
PRIOR_HOURS = 3.0  # what the assumed error weighs, against hours of observed error
HOLD, RELEASE = 1200.0, 1800.0  # seconds

SOME_SUN, GOOD_SUN = 200.0, 400.0  # W/m². Faults grow with the sun, so only in good sun can one be seen to be gone
HOT_LEAST, HOT_ERRORS = 7.5, 2.5  # K, and times the model's error
COLD_LEAST, COLD_ERRORS = 8.0, 4.0
LOW_LEAST, LOW_ERRORS, LOW_MOST = 0.2, 4.0, 0.45  # shares of the expected power
NO_POWER, NO_POWER_SUN = 0.02, 300.0
NO_WATTS = 0.5  # while not even the rating is known


@dataclass(kw_only=True)
class Comparison:
    """A stretch of measurements, beside the primary models' predictions."""

    time: Floats
    span: Floats
    sun: Floats
    measured: Floats
    predicted: Floats
    #: Where both can be trusted to be what they claim.
    usable: Mask

    def __post_init__(self) -> None:
        #: Which module and range of irradiance each value is of, as one number.
        self.band = SUN_EDGES.searchsorted(self.sun, "right") + BANDS * np.arange(len(self.sun))[:, None]


class ErrorByWeather:
    """The root mean square of each module's residuals on earlier days, by irradiance."""

    def __init__(self, memory: Memory, keys: Sequence[str], assumed: float) -> None:
        self._assumed = assumed
        # Hours and squares, by band.
        self._past = memory.rows([f"{key}/past" for key in keys], np.zeros((2, BANDS)))
        self._today = memory.rows([f"{key}/today" for key in keys], np.zeros((2, BANDS)))
        self._days = memory.rows([f"{key}/days" for key in keys], [0])
        self.refit()

    def at(self, day: Comparison) -> Floats:
        return self._errors.take(day.band)

    def observe(self, day: Comparison, residual: Floats, hours: Floats) -> None:
        for row, weights in enumerate([hours, np.where(hours > 0, hours * residual**2, 0.0)]):
            self._today[:, row] += np.bincount(day.band.ravel(), weights.ravel(), self._errors.size).reshape(-1, BANDS)

    def end_day(self) -> None:
        seen = self._today[:, 0, 1:].sum(axis=1) >= 1  # an hour of daylight
        # The first day's residuals are those of a model that had learnt nothing.
        self._past[seen] = ERROR_MEMORY * self._past[seen] + self._today[seen] * (self._days[seen, None] > 0)
        self._today[seen] = 0
        self._days[seen] += 1
        self.refit()

    def refit(self) -> None:
        hours, squares = self._past[:, 0], self._past[:, 1]
        # Weather that has hardly been seen gets at least the error of all daylight.
        overall = np.maximum(squares[:, 1:].sum(axis=1) / (hours[:, 1:].sum(axis=1) + 1e-9), self._assumed**2)
        self._errors: Floats = np.sqrt((squares + PRIOR_HOURS * overall[:, None]) / (hours + PRIOR_HOURS))
        self.is_known = self._days >= ENOUGH_DAYS


class TemperatureWatch:
    """`hotter_than_expected`, `colder_than_expected` and `overheat_expected`."""

    def __init__(
        self, memory: Memory, findings: list[Finding], bands: Mapping[str, tuple[float, float]], keys: Sequence[str]
    ) -> None:
        """`bands` has each module's overheat limit and clearing temperature."""
        self.error = ErrorByWeather(memory, keys, assumed=2.0)
        self.hot = Latches(memory, findings, "hotter_than_expected", bands, hold=HOLD, release=RELEASE)
        self.cold = Latches(memory, findings, "colder_than_expected", bands, hold=1.5 * HOLD, release=RELEASE)
        self.coming = Latches(memory, findings, "overheat_expected", bands, hold=60, release=RELEASE)
        self.shared = Latch(memory, findings, "sensor_fault", "weather", hold=HOLD, release=RELEASE)
        self._names = list(bands)
        self._limit, self._clear = np.array([*bands.values()]).reshape(-1, 2, 1).transpose(1, 0, 2)

    def judge(self, day: Comparison) -> tuple[Mask, Mask, Mask]:
        """The records that are, or may be, too hot; too cold; and those on which no single module is to blame."""
        error, excess = self.error.at(day), day.measured - day.predicted
        allowed = np.where(
            excess > 0, np.maximum(HOT_LEAST, HOT_ERRORS * error), np.maximum(COLD_LEAST, COLD_ERRORS * error)
        )
        # How far each record is towards an alert: 1 is too hot, -1 too cold, and NaN cannot be told.
        share = np.where(day.usable & (day.sun >= SOME_SUN) & self.error.is_known, excess / allowed, np.nan)
        beyond = np.abs(share) > 1
        if self.hot.is_idle(beyond) and self.cold.is_idle(beyond) and not self.shared.is_stirred:
            return beyond, beyond, beyond[0]
        shared = self._judge_together(day, share)
        share[:, shared] = np.nan

        def describe(row: int, at: int, firing: bool) -> Description:
            measured, predicted = day.measured[row, at], day.predicted[row, at]
            message = f"{self._names[row]} is at {measured:.1f} °C, where {predicted:.1f} °C was expected."
            cure = " Look for a sensor that has come off the module, or for snow or shade on it."
            if measured > predicted:
                cure = " Look for a hot spot, a failed bypass diode, an open circuit or blocked ventilation."
            bound = predicted + math.copysign(allowed[row, at], excess[row, at]) if firing else math.nan
            return message + cure * firing, measured, bound

        def run(latches: Latches, share: Floats) -> Mask:
            good = (share < 0.6) & (day.sun >= GOOD_SUN)
            return latches.run(day.time, day.span, bad=share > 1, calm=share <= 1, good=good, describe=describe)

        return run(self.hot, share), run(self.cold, -share), shared

    def _judge_together(self, day: Comparison, share: Floats) -> Mask:
        """When every module strays the same way at once, the weather is wrongly known: one alert, not many."""
        judged = (~np.isnan(share)).sum(axis=0)
        together = (judged >= 2) & (((share > 0.5).sum(axis=0) == judged) | ((share < -0.5).sum(axis=0) == judged))

        def describe(at: int, firing: bool) -> Description:
            excess = float(np.nanmean(day.measured[:, at] - day.predicted[:, at]))
            if not firing:
                return "The modules agree with the weather sensors again.", excess, math.nan
            found = f"All modules are about {abs(excess):.0f} K {'hotter' if excess > 0 else 'colder'} than expected."
            return f"{found} Look at the pyranometer, the air sensor and the anemometer, or for snow.", excess, math.nan

        bad, apart = together & (np.abs(share) > 1).any(axis=0), (judged >= 2) & ~together
        good = apart & (day.sun >= GOOD_SUN).any(axis=0)
        return self.shared.run(day.time, day.span, bad=bad, calm=apart, good=good, describe=describe)

    def forecast(self, day: Comparison, steady: Floats) -> None:
        """`steady` is where this weather would take each module."""
        error = self.error.at(day)
        margin = np.minimum(np.fmax(day.measured - day.predicted + error / 2, error), 3 * error)
        likely = np.where(self.error.is_known, steady + margin, np.nan)
        if self.coming.is_idle(bad := likely > self._limit):
            return

        def describe(row: int, at: int, firing: bool) -> Description:
            name, limit, measured, reach = self._names[row], self._limit[row, 0], day.measured[row, at], likely[row, at]
            if not firing:
                return f"This weather no longer takes {name} past {limit:g} °C.", reach, limit
            now = "" if np.isnan(measured) else f" It is at {measured:.1f} °C now."
            message = f"If this weather holds, {name} may reach {reach:.1f} °C; its limit is {limit:g} °C."
            return f"{message}{now} Look at its ventilation, or shade it.", reach, limit

        calm, good = likely <= self._limit, likely <= self._clear
        self.coming.run(day.time, day.span, bad=bad, calm=calm, good=good, describe=describe)


class PowerWatch:
    """`low_power`."""

    def __init__(self, memory: Memory, findings: list[Finding], names: Sequence[str], keys: Sequence[str]) -> None:
        self.error = ErrorByWeather(memory, keys, assumed=0.05)
        self.low = Latches(memory, findings, "low_power", names, hold=1.5 * HOLD, release=RELEASE)
        self._names = names

    def judge(self, day: Comparison) -> Mask:
        """The records whose power is, or may be, too low. Until the model has learnt, only no power at all counts."""
        known = self.error.is_known
        shortfall = (LOW_ERRORS * self.error.at(day)).clip(LOW_LEAST, LOW_MOST)
        least = np.where(day.predicted > 0, np.where(known, 1 - shortfall, NO_POWER) * day.predicted, NO_WATTS)
        least[~(day.usable & (day.sun >= np.where(known, SOME_SUN, NO_POWER_SUN)))] = np.nan
        if self.low.is_idle(bad := day.measured < least):
            return bad

        def describe(row: int, at: int, firing: bool) -> Description:
            measured, predicted = day.measured[row, at], day.predicted[row, at]
            message = f"{self._names[row]} gives {measured:.0f} W in {day.sun[row, at]:.0f} W/m²"
            message += f", where {predicted:.0f} W was expected." if predicted > 0 else "."
            cure = " Look for snow, shade or dirt, a tripped inverter or an open string."
            return message + cure * firing, measured, least[row, at]

        calm = day.measured >= least
        good = calm & ~(known & (day.measured < (least + day.predicted) / 2))
        return self.low.run(day.time, day.span, bad=bad, calm=calm, good=good, describe=describe)
