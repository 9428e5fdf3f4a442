"""One module's adaptive models and residual alerts, which go through the records a day at a time."""

import math
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from pvwatch.alerts.board import Finding
from pvwatch.alerts.latch import Latch
from pvwatch.alerts.residuals import NO_POWER, Comparison, PowerWatch, TemperatureWatch
from pvwatch.memory import LEARNT, Memory
from pvwatch.models import adaptive
from pvwatch.models.catalog import ADAPTIVE
from pvwatch.models.ridge import ENOUGH_DAYS, DailyRidge
from pvwatch.records import Floats, Mask
from pvwatch.settings import Settings

DAYLIGHT = 50.0  # W/m²
MOST_SHORTFALL = 0.3  # of the expected power, for a record to teach in full
UNLIKELY_WEIGHT = 0.1
NIGHT_WEIGHT = 0.04  # nights are long and easy, and it is the days that matter


@dataclass(kw_only=True)
class Lesson:
    """A batch, as one model meets it. `results` is filled in, and `primary` may be that same array."""

    time: Floats
    span: Floats
    sun: Floats
    measured: Floats
    base: Floats
    terms: Floats
    results: Floats
    primary: Floats
    usable: Mask
    #: The hours that each record may teach.
    hours: Floats

    def comparison(self, part: slice) -> Comparison:
        return Comparison(
            time=self.time[part],
            span=self.span[part],
            sun=self.sun[part],
            measured=self.measured[part],
            predicted=self.primary[part],
            usable=self.usable[part],
        )


class _Learner:
    """What the temperature's learner and the power's have in common."""

    watch: TemperatureWatch | PowerWatch
    ridge: DailyRidge
    latches: tuple[Latch, ...]

    def __init__(self, memory: Memory, settings: Settings, name: str, quantity: str, zone: tzinfo) -> None:
        self.module = settings.modules[name]
        self.changes = sorted(each.replace(tzinfo=each.tzinfo or zone).timestamp() for each in self.module.changed)
        self._memory = memory
        self._key = f"{LEARNT}{name}/{quantity}"
        self._place = memory.array(f"{self._key}/place", [-math.inf, -math.inf])  # the day, and the last change

    @property
    def is_learning(self) -> bool:
        return not self.watch.error.is_known or self.ridge.days < ENOUGH_DAYS

    def begin(self, day: float, time: float) -> None:
        """Before a stretch of records that lies within one day, and on one side of every change."""
        change = max((each for each in self.changes if each < time), default=-math.inf)
        if change > self._place[1]:
            self._memory.forget(f"{self._key}/")
            self.ridge.refit()
            self._place[1] = change
            for latch in self.latches:
                latch.reset(time, f"The change to {latch.subject} is accepted, and it is being learnt anew.")
        if day != self._place[0]:
            self._place[0] = day
            self.ridge.end_day()
            self.watch.error.end_day()


class TemperatureLearner(_Learner):
    watch: TemperatureWatch

    def __init__(self, memory: Memory, findings: list[Finding], settings: Settings, name: str, zone: tzinfo) -> None:
        super().__init__(memory, settings, name, "temperature", zone)
        self.terms = adaptive.ThermalTerms(memory, f"{LEARNT}{name}/weather")
        self.ridge = adaptive.thermal_ridge(memory, f"{self._key}/ridge", self.module)
        key = f"{self._key}/{self.module.temperature_model}"
        self.watch = TemperatureWatch(memory, findings, name, key, settings.overheat_band(name))
        self.latches = self.watch.hot, self.watch.cold, self.watch.coming

    def predict(self, lesson: Lesson, part: slice) -> Comparison:
        lesson.results[part] = lesson.base[part] + self.ridge.coefficients @ lesson.terms[:, part]
        return lesson.comparison(part)

    def forecast(self, day: Comparison, thermal: adaptive.Thermal, part: slice, trusted: Mask) -> None:
        steady = day.predicted
        if self.module.temperature_model == ADAPTIVE:  # the others have no thermal mass
            this_roof = np.clip((steady - thermal.air[part]) / (thermal.rise[part] + 1), 0.7, 2.5)
            steady = steady + this_roof * thermal.rise_to_come[part]
        self.watch.forecast(day, np.where(trusted, steady, np.nan))

    def learn(self, lesson: Lesson, part: slice, day: Comparison, doubted: Mask) -> None:
        hours = lesson.hours[part] * ~doubted
        weights = np.where(day.sun > DAYLIGHT, hours, NIGHT_WEIGHT * hours)
        self.ridge.observe(lesson.terms[:, part], day.measured - lesson.base[part], weights)
        self.watch.error.observe(day.sun, day.predicted - day.measured, hours * ~np.isnan(day.predicted))


class PowerLearner(_Learner):
    watch: PowerWatch

    def __init__(self, memory: Memory, findings: list[Finding], settings: Settings, name: str, zone: tzinfo) -> None:
        super().__init__(memory, settings, name, "power", zone)
        self.ridge = adaptive.power_ridge(memory, f"{self._key}/ridge", self.module)
        self.watch = PowerWatch(memory, findings, name, f"{self._key}/{self.module.power_model}")
        self.latches = (self.watch.low,)

    def power(self, terms: Floats) -> Floats:
        """Missing while the rating is neither given nor learnt, except in the dark."""
        if self.ridge.days or self.module.pdc0:
            return np.asarray(np.maximum(self.ridge.coefficients @ terms, 0.0))
        return np.where(terms[0] == 0, 0.0, np.nan)

    def follow(self, lesson: Lesson, part: slice) -> None:
        lesson.results[part] = self.power(lesson.terms[:, part])
        day = lesson.comparison(part)
        # On a first day with no rating there is no residual, but the day counts.
        shortfall = 1 - day.measured / np.where(
            day.predicted > 0, day.predicted, np.where(day.measured > 0, day.measured, 1)
        )
        faulty = self.watch.judge(day) | (day.measured <= 0) | (shortfall > 1 - 2 * NO_POWER)
        # Snow under a dull sky raises no alert, and must not become normal. Shade that comes every day may, slowly.
        unlikely = (shortfall > MOST_SHORTFALL) & (self.ridge.days > 0)
        hours = lesson.hours[part] * (~faulty & (day.sun > DAYLIGHT / 2)) * np.where(unlikely, UNLIKELY_WEIGHT, 1.0)
        self.ridge.observe(lesson.terms[:, part], day.measured, hours)
        self.watch.error.observe(day.sun, np.clip(shortfall, -MOST_SHORTFALL, MOST_SHORTFALL), hours)
