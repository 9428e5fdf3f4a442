"""The adaptive models and the residual alerts, which go through the records a day at a time.

All modules go together, a row of each array for each: it is quicker, and what befalls them all is the fault of none.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from pvwatch.alerts.board import Finding
from pvwatch.alerts.latch import Latches
from pvwatch.alerts.residuals import NO_POWER, Comparison, ErrorByWeather, PowerWatch, TemperatureWatch
from pvwatch.days import DAY, day_numbers, local_seconds, runs
from pvwatch.memory import LEARNT, Memory
from pvwatch.models import adaptive
from pvwatch.models.catalog import ADAPTIVE
from pvwatch.models.inputs import Inputs
from pvwatch.models.ridge import ENOUGH_DAYS, DailyRidge
from pvwatch.records import DAYLIGHT, Columns, Floats, Mask, Records
from pvwatch.settings import Settings, Wiring

NIGHT_WEIGHT = 0.04  # nights are long and easy, and it is the days that matter
MOST_SHORTFALL = 0.3  # of the expected power, for a record to teach in full
UNLIKELY_WEIGHT = 0.1


@dataclass(frozen=True)
class Calendar:
    """Where a batch's days begin, and where its modules were changed."""

    time: Floats
    span: Floats
    day: Floats
    #: Each module's latest accepted change, by record.
    changed: Floats
    #: The hours that each record may teach.
    hours: Floats

    @classmethod
    def of(cls, records: Records, settings: Settings, zone: tzinfo) -> "Calendar":
        local = local_seconds(records.time, zone)
        changed = np.full((len(settings.modules), len(records)), -1.0)
        for row, module in enumerate(settings.modules.values()):
            for change in sorted(each.replace(tzinfo=each.tzinfo or zone).timestamp() for each in module.changed):
                changed[row, records.time > change] = change
        # A record stamped at midnight has the date of one day and the data of the other, so it teaches neither.
        may_teach = (local % DAY != 0) & (np.asarray(records.flags) == 0)
        return cls(records.time, records.span, day_numbers(local), changed, records.span / 3600 * may_teach)


@dataclass(frozen=True, kw_only=True)
class Outcome:
    adaptive: Floats
    learning: Mask
    #: Where the thermometer reads too cold to be on the module; and where all modules stray at once.
    detached: Mask
    shared: Mask


class _Learner:
    """What the temperature's learner and the power's have in common."""

    ridge: DailyRidge
    error: ErrorByWeather
    latches: Sequence[Latches]

    def __init__(self, memory: Memory, settings: Settings, quantity: str) -> None:
        self._memory = memory
        self._modules = list(settings.modules.values())
        self._keys = [f"{LEARNT}{name}/{quantity}" for name in settings.modules]
        self._primary = [getattr(module, f"{quantity}_model") for module in self._modules]
        self._is_adaptive = np.array([[primary == ADAPTIVE] for primary in self._primary])
        self._ridge_keys = [f"{key}/ridge" for key in self._keys]
        self._error_keys = [f"{key}/{primary}" for key, primary in zip(self._keys, self._primary, strict=True)]
        self._day = memory.array(f"{LEARNT}{quantity}_day", [-math.inf])
        self._changed = memory.rows([f"{key}_changed" for key in self._keys], [-1.0])

    def _days(self, calendar: Calendar, learning: Mask) -> Iterator[slice]:
        """Stretches that lie within one day and on one side of every change, with the models made ready for each."""
        for part in runs(calendar.day, *calendar.changed):
            for row in np.flatnonzero(calendar.changed[:, part.start] > self._changed[:, 0]).tolist():
                self._changed[row] = calendar.changed[row, part.start]
                self._forget(row, calendar.time[part.start])
            if calendar.day[part.start] != self._day[0]:
                self._day[0] = calendar.day[part.start]
                self.ridge.end_day()
                self.error.end_day()
            learning[:, part] = ~self.error.is_known | (self.ridge.days < ENOUGH_DAYS)
            yield part

    def _forget(self, row: int, time: float) -> None:
        self._memory.forget(f"{self._keys[row]}/")
        self.ridge.refit()
        self.error.refit()
        for latch in (latches.each[row] for latches in self.latches):
            latch.reset(time, f"The change to {latch.subject} is accepted, and it is being learnt anew.")

    def _published(self, results: Sequence[Columns], prefix: str) -> Floats:
        """Each module's primary model, where that is a published one."""
        missing = np.full_like(next(iter(results[0].values())), np.nan)
        return np.array(
            [each.get(f"{prefix}_{model}", missing) for each, model in zip(results, self._primary, strict=True)]
        )


class TemperatureLearner(_Learner):
    def __init__(self, memory: Memory, findings: list[Finding], settings: Settings, wiring: Wiring) -> None:
        super().__init__(memory, settings, "temperature")
        bands = {name: settings.overheat_band(name) for name in settings.modules}
        self.watch = TemperatureWatch(memory, findings, bands, self._error_keys)
        self.ridge = adaptive.thermal_ridge(memory, self._ridge_keys, self._modules)
        self.error, self.latches = self.watch.error, (self.watch.hot, self.watch.cold, self.watch.coming)
        # Modules in one plane have the same weather.
        self._planes = [wiring.inputs(name).get("poa_global", "") for name in settings.modules]
        self._terms = {plane: adaptive.ThermalTerms(memory, f"{LEARNT}plane/{plane}") for plane in set(self._planes)}

    def follow(self, calendar: Calendar, inputs: Sequence[Inputs], results: Sequence[Columns]) -> Outcome:
        planes = {
            plane: self._weather(plane, each) for plane, each in dict(zip(self._planes, inputs, strict=True)).items()
        }
        thermals, weather_known = (
            [planes[plane][0] for plane in self._planes],
            np.array([planes[plane][1] for plane in self._planes]),
        )
        terms, air, rise, to_come = (
            np.array([getattr(each, name) for each in thermals]) for name in ("terms", "air", "rise", "rise_to_come")
        )
        sun, measured = (
            np.array([each.sun for each in inputs]),
            np.array([each.value["temp_module"] for each in inputs]),
        )
        usable = weather_known & np.array([each.trusts("temp_module") for each in inputs])
        hours, published = calendar.hours * usable, self._published(results, "temp")
        weights = np.where(sun > DAYLIGHT, hours, NIGHT_WEIGHT * hours)
        outcome = Outcome(
            adaptive=np.empty_like(sun), learning=usable.copy(), detached=usable.copy(), shared=usable[0].copy()
        )

        for part in self._days(calendar, outcome.learning):
            outcome.adaptive[:, part] = predicted = air[:, part] + self.ridge.predict(terms[:, :, part])
            day = Comparison(
                time=calendar.time[part],
                span=calendar.span[part],
                sun=sun[:, part],
                measured=measured[:, part],
                predicted=np.where(self._is_adaptive, predicted, published[:, part]),
                usable=usable[:, part],
            )
            hot, cold, shared = self.watch.judge(day)
            outcome.detached[:, part], outcome.shared[part] = cold, shared
            # The published models have no thermal mass, and so nothing still to come.
            this_roof = ((predicted - air[:, part]) / (rise[:, part] + 1)).clip(0.7, 2.5) * self._is_adaptive
            steady = day.predicted + this_roof * to_come[:, part]
            self.watch.forecast(day, np.where(weather_known[:, part] & ~shared, steady, np.nan))
            sound = ~(hot | cold | shared)
            self.ridge.observe(terms[:, :, part], day.measured - air[:, part], weights[:, part] * sound)
            self.error.observe(day, day.predicted - day.measured, hours[:, part] * (sound & ~np.isnan(day.predicted)))
        return outcome

    def _weather(self, plane: str, inputs: Inputs) -> tuple[adaptive.Thermal, Mask]:
        """A plane's terms, and where its weather is as well known as it usually is."""
        wind = np.where(inputs.verdict("wind_speed").faulty, np.nan, inputs.value["wind_speed"])
        thermal = self._terms[plane](
            time=inputs.records.time, poa_global=inputs.sun, temp_air=inputs.value["temp_air"], wind_speed=wind
        )
        wind_known = inputs.trusts("wind_speed") | (np.isnan(wind) & ~thermal.guessed)
        return thermal, inputs.trusts("poa_global", "temp_air") & wind_known

    def _forget(self, row: int, time: float) -> None:
        super()._forget(row, time)
        self.watch.shared.reset(time, "The modules are being learnt anew.")


class PowerLearner(_Learner):
    def __init__(self, memory: Memory, findings: list[Finding], settings: Settings) -> None:
        super().__init__(memory, settings, "power")
        self.watch = PowerWatch(memory, findings, list(settings.modules), self._error_keys)
        self.ridge = adaptive.power_ridge(memory, self._ridge_keys, self._modules)
        self.error, self.latches = self.watch.error, (self.watch.low,)
        self._is_rated = np.array([[module.pdc0 is not None] for module in self._modules])

    def power(self, terms: Floats) -> Floats:
        """Missing while the rating is neither given nor learnt, except in the dark."""
        can_tell = self._is_rated | (self.ridge.days > 0) | (terms[:, 0] == 0)
        return np.where(can_tell, np.maximum(self.ridge.predict(terms), 0.0), np.nan)

    def follow(
        self,
        calendar: Calendar,
        inputs: Sequence[Inputs],
        results: Sequence[Columns],
        conditions: Sequence[Mapping[str, Floats]],
        shared: Mask,
    ) -> tuple[Floats, Mask]:
        """The adaptive model's power, and where it is still learning."""
        terms = np.array(
            [
                adaptive.power_terms(module, time=calendar.time, temp_air=each.value["temp_air"], **then)
                for module, each, then in zip(self._modules, inputs, conditions, strict=True)
            ]
        )
        sun, measured = (
            np.array([then["poa_global"] for then in conditions]),
            np.array([each.value["p_mp"] for each in inputs]),
        )
        trusted = np.array([each.trusts("poa_global", "p_mp") for each in inputs])
        usable = trusted & ~(shared & (measured > 0))  # no power at all is news, whatever the weather sensors say
        hours = calendar.hours * (trusted & ~shared & ~np.isnan(terms[:, 0]) & (sun > DAYLIGHT / 2) & (measured > 0))
        published = self._published(results, "p")
        power, learning = np.empty_like(sun), np.empty_like(usable)

        for part in self._days(calendar, learning):
            power[:, part] = self.power(terms[:, :, part])
            day = Comparison(
                time=calendar.time[part],
                span=calendar.span[part],
                sun=sun[:, part],
                measured=measured[:, part],
                predicted=np.where(self._is_adaptive, power[:, part], published[:, part]),
                usable=usable[:, part],
            )
            # On a first day with no rating there is no residual, but the day counts.
            shortfall = 1 - np.divide(day.measured, day.predicted, out=np.ones_like(day.sun), where=day.predicted > 0)
            faulty = self.watch.judge(day) | (shortfall > 1 - 2 * NO_POWER)
            # Snow under a dull sky raises no alert, and must not become normal. Shade that comes every day may, slowly.
            unlikely = (shortfall > MOST_SHORTFALL) & (self.ridge.days > 0)
            weights = hours[:, part] * ~faulty * np.where(unlikely, UNLIKELY_WEIGHT, 1.0)
            self.ridge.observe(terms[:, :, part], day.measured, weights)
            self.error.observe(day, shortfall.clip(-MOST_SHORTFALL, MOST_SHORTFALL), weights)
        return power, learning
