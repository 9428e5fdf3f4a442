"""From averaged channels to each module's results and alerts.

Live it gets one record at a time, in a replay thousands. The results are the same however the stream is cut.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from pvwatch.alerts.board import Finding
from pvwatch.alerts.residuals import WeatherWatch
from pvwatch.alerts.sensors import SensorWatch, Verdict
from pvwatch.days import DAY, day_numbers, local_seconds, runs
from pvwatch.memory import Memory
from pvwatch.models.adaptive import power_terms
from pvwatch.models.catalog import ADAPTIVE, TEMPERATURE_NAMES
from pvwatch.models.inputs import DAYLIGHT, Inputs, column
from pvwatch.models.learner import Lesson, PowerLearner, TemperatureLearner
from pvwatch.models.published import category, power_results, predict, temperature_results
from pvwatch.records import MEASURED, WEATHER, Columns, Flag, Floats, Mask, Records, one_row
from pvwatch.settings import Settings, Wiring


@dataclass(kw_only=True)
class _Work:
    """One module's share of a batch, while it is being worked out."""

    inputs: Inputs
    verdicts: Mapping[str, Verdict]
    results: Columns
    #: Where the module's own thermometer is not to be believed; where its weather is not; where a model is learning.
    misreading: Mask
    bad_weather: Mask
    learning: Mask

    def trusts(self, *quantities: str) -> Mask:
        trusted = np.all([self.inputs.sound[quantity] for quantity in quantities], axis=0)
        return np.asarray(trusted & ~self.doubts(*quantities))

    def doubts(self, *quantities: str, firmly: bool = False) -> Mask:
        verdicts = [verdict for each in quantities if (verdict := self.verdicts.get(self.inputs.sources.get(each, "")))]
        masks = [verdict.faulty if firmly else verdict.doubted for verdict in verdicts]
        return np.asarray(np.any([np.zeros(len(self.inputs.sun), bool), *masks], axis=0))


@dataclass(frozen=True)
class _Calendar:
    day: Floats
    #: Stretches that lie within one day, and on one side of every accepted change.
    parts: list[slice]
    #: The hours that each record may teach.
    hours: Floats


class Core:
    def __init__(
        self, settings: Settings, wiring: Wiring, saved: Mapping[str, bytes] = {}, zone: tzinfo | None = None
    ) -> None:
        self.memory = memory = Memory(saved)
        self._settings = settings
        self._wiring = wiring
        self._zone = zone = zone or settings.station.zone
        self._findings: list[Finding] = []
        self._sensors = SensorWatch(memory, self._findings, wiring)
        self._weather = WeatherWatch(memory, self._findings)
        self._thermal = {
            name: TemperatureLearner(memory, self._findings, settings, name, zone) for name in settings.modules
        }
        self._power = {name: PowerLearner(memory, self._findings, settings, name, zone) for name in settings.modules}

    @property
    def firing(self) -> set[tuple[str, str]]:
        """The kind and subject of each alert that these rules hold to be firing."""
        latches = [latch for each in (*self._thermal.values(), *self._power.values()) for latch in each.latches]
        latches += [self._weather.latch, *(sensor.latch for sensor in self._sensors.sensors.values())]
        return {(latch.kind, latch.subject) for latch in latches if latch.firing}

    def process(self, records: Records) -> tuple[Records, list[Finding]]:
        """The same records with their weather and results; and the alerts that fired or cleared, in order."""
        inputs = {name: Inputs.gather(records, self._settings, self._wiring, name) for name in self._settings.modules}
        verdicts = self._sensors.judge(records, inputs)
        never = np.zeros(len(records), bool)
        works = {
            name: _Work(
                inputs=each,
                verdicts=verdicts,
                results=temperature_results(self._settings, name, each),
                misreading=never.copy(),
                bad_weather=never.copy(),
                learning=never.copy(),
            )
            for name, each in inputs.items()
        }
        calendar = self._calendar(records)
        self._follow_temperature(records, calendar, works)
        modules = {name: self._finish(name, records, calendar, work) for name, work in works.items()}
        findings = sorted(self._findings, key=lambda finding: (finding.time, finding.kind, finding.subject))
        self._findings.clear()
        return replace(records, weather=self._weather_of(records), modules=modules), findings

    def power_at(self, name: str, time: float, instant: Mapping[str, float]) -> float:
        """The primary model's power under the conditions of one instant."""
        if (module := self._settings.modules.get(name)) is None:
            return np.nan
        then = one_row({"poa_global": np.maximum(instant["poa_global"], 0.0), "temp_module": instant["temp_module"]})
        if module.power_model != ADAPTIVE:
            return float(predict(module.power_model, module, then)[0])
        terms = power_terms(module, **then, **one_row({"time": time, "temp_air": instant["temp_air"]}))
        return float(self._power[name].power(terms)[0])

    def _weather_of(self, records: Records) -> Columns:
        weather = {
            quantity: column(records, self._wiring.weather.get(quantity), "mean", np.nan) for quantity in WEATHER
        }
        towards = np.radians(weather["wind_direction"] + 180)
        return weather | {
            "wind_u": weather["wind_speed"] * np.sin(towards),
            "wind_v": weather["wind_speed"] * np.cos(towards),
        }

    def _calendar(self, records: Records) -> _Calendar:
        local = local_seconds(records.time, self._zone)
        day = day_numbers(local)
        changes = sorted(change for learner in self._thermal.values() for change in learner.changes)
        # A record stamped at midnight has the date of one day and the data of the other, so it teaches neither.
        may_teach = (local % DAY != 0) & (np.asarray(records.flags) == 0)
        return _Calendar(
            day, runs(day, np.searchsorted(changes, records.time).astype(float)), records.span / 3600 * may_teach
        )

    def _follow_temperature(self, records: Records, calendar: _Calendar, works: Mapping[str, _Work]) -> None:
        """The modules go through each day side by side, since what befalls them all is not the fault of any."""
        lessons, thermals, weather_known = {}, {}, {}
        for name, work in works.items():
            value, learner = work.inputs.value, self._thermal[name]
            wind = np.where(work.doubts("wind_speed", firmly=True), np.nan, value["wind_speed"])
            thermals[name] = thermal = learner.terms(
                time=records.time, poa_global=work.inputs.sun, temp_air=value["temp_air"], wind_speed=wind
            )
            wind_known = work.trusts("wind_speed") | (np.isnan(wind) & ~thermal.guessed)
            weather_known[name] = work.trusts("poa_global", "temp_air") & wind_known
            usable = weather_known[name] & work.trusts("temp_module")
            work.results["temp_adaptive"] = np.empty(len(records))
            work.results["temp_predicted"] = work.results[f"temp_{learner.module.temperature_model}"]
            lessons[name] = Lesson(
                time=records.time,
                span=records.span,
                sun=work.inputs.sun,
                measured=value["temp_module"],
                base=thermal.air,
                terms=thermal.terms,
                results=work.results["temp_adaptive"],
                primary=work.results["temp_predicted"],
                usable=usable,
                hours=calendar.hours * usable,
            )

        for part in calendar.parts if works else []:
            days, excesses = {}, {}
            for name, learner in self._thermal.items():
                learner.begin(calendar.day[part.start], records.time[part.start])
                days[name] = learner.predict(lessons[name], part)
                excesses[name] = learner.watch.excess(days[name])
            if all(learner.is_learning for learner in self._thermal.values()):
                self._weather.latch.reset(records.time[part.start], "The modules are being learnt anew.")
            shared = self._weather.judge(list(days.values()), list(excesses.values()))
            for name, learner in self._thermal.items():
                work = works[name]
                hot, cold = learner.watch.judge(days[name], np.where(shared, np.nan, excesses[name]))
                learner.forecast(days[name], thermals[name], part, weather_known[name][part] & ~shared)
                learner.learn(lessons[name], part, days[name], hot | cold | shared)
                work.misreading[part], work.bad_weather[part] = cold, shared
                work.learning[part] = learner.is_learning and "temp_module" in work.inputs.sources

    def _finish(self, name: str, records: Records, calendar: _Calendar, work: _Work) -> Columns:
        """Power, and all else that follows from the temperature."""
        learner, inputs, results = self._power[name], work.inputs, work.results
        module, value = learner.module, inputs.value
        believed = inputs.sound["temp_module"] & ~work.doubts("temp_module", firmly=True) & ~work.misreading
        temperature = np.where(believed, value["temp_module"], results["temp_predicted"])
        then = inputs.conditions("p_mp", temperature)
        results |= power_results(module, inputs, temperature) | {"p_adaptive": np.empty(len(records))}
        results["p_predicted"] = results[f"p_{module.power_model}"]

        usable = work.trusts("poa_global", "p_mp")
        terms = power_terms(module, time=records.time, temp_air=value["temp_air"], **then)
        lesson = Lesson(
            time=records.time,
            span=records.span,
            sun=then["poa_global"],
            measured=value["p_mp"],
            base=np.zeros(len(records)),
            terms=terms,
            results=results["p_adaptive"],
            primary=results["p_predicted"],
            usable=usable & ~(work.bad_weather & (inputs.value["p_mp"] > 0)),
            hours=calendar.hours * (usable & ~work.bad_weather & ~np.isnan(terms[0])),
        )
        for part in calendar.parts:
            learner.begin(calendar.day[part.start], records.time[part.start])
            learner.follow(lesson, part)
            work.learning[part] |= learner.is_learning & ~np.isnan(value["p_mp"][part])

        faulty = work.doubts("poa_global", "temp_air", "wind_speed", "temp_module", firmly=True)
        hours, light = records.span / 3600, np.where(then["poa_global"] >= DAYLIGHT, then["poa_global"], np.nan)
        for model in TEMPERATURE_NAMES:
            at = {"poa_global": inputs.sun, "temp_module": results[f"temp_{model}"]}
            results[f"p_at_{model}"] = predict("osterwald", module, at)
        return (
            results
            | {quantity: value[quantity] for quantity in ("poa_global", *MEASURED)}
            | {
                "category": category(poa_global=inputs.sun, temp_air=value["temp_air"]),
                "temp_residual": results["temp_predicted"] - value["temp_module"],
                "p_residual": results["p_predicted"] - value["p_mp"],
                "energy": value["p_mp"] * hours * inputs.coverage["p_mp"],
                "energy_predicted": results["p_predicted"] * hours * inputs.coverage["poa_global"],
                "performance_ratio": inputs.suns_by_power / (light / 1000),
                "flags": inputs.flags + records.flags + Flag.LEARNING * work.learning + Flag.SENSOR_FAULT * faulty,
            }
        )
