"""From averaged channels to each module's results and alerts.

Live it gets one record at a time, in a replay thousands. The results are the same however the stream is cut.
"""

from collections.abc import Mapping
from dataclasses import replace
from datetime import tzinfo

import numpy as np

from pvwatch.alerts.board import Finding
from pvwatch.alerts.sensors import STILLNESS, SensorWatch
from pvwatch.memory import Memory
from pvwatch.models import published
from pvwatch.models.adaptive import power_terms
from pvwatch.models.catalog import ADAPTIVE
from pvwatch.models.inputs import FIRST_LIGHT, Inputs, column
from pvwatch.models.learner import Calendar, PowerLearner, TemperatureLearner
from pvwatch.records import MEASURED, WEATHER, Columns, Flag, Floats, Mask, Records, one_row
from pvwatch.settings import Module, Settings, Wiring


class Core:
    def __init__(
        self, settings: Settings, wiring: Wiring, saved: Mapping[str, bytes] = {}, zone: tzinfo | None = None
    ) -> None:
        self.memory = Memory(saved)
        self._settings = settings
        self._wiring = wiring
        self._zone = zone or settings.station.zone
        self._findings: list[Finding] = []
        self._sensors = SensorWatch(self.memory, self._findings, wiring)
        self._temperature = TemperatureLearner(self.memory, self._findings, settings, wiring)
        self._power = PowerLearner(self.memory, self._findings, settings)

    @property
    def firing(self) -> set[tuple[str, str]]:
        """The kind and subject of each alert that these rules hold to be firing."""
        latches = [latch for kind in (*self._temperature.latches, *self._power.latches) for latch in kind.each]
        latches += [self._temperature.watch.shared, *(sensor.latch for sensor in self._sensors.sensors.values())]
        return {(latch.kind, latch.subject) for latch in latches if latch.firing}

    def process(self, records: Records) -> tuple[Records, list[Finding]]:
        """The same records with their weather and results; and the alerts that fired or cleared, in order."""
        inputs = {name: Inputs.gather(records, self._settings, self._wiring, name) for name in self._settings.modules}
        verdicts = self._sensors.judge(records, inputs)
        for each in inputs.values():
            each.verdicts.update(verdicts)
        results = self._results(records, inputs) if inputs else []
        findings = sorted(self._findings, key=lambda finding: (finding.time, finding.kind, finding.subject))
        self._findings.clear()
        return replace(
            records, weather=self._weather(records), modules=dict(zip(inputs, results, strict=True))
        ), findings

    def with_yields(self, records: Records) -> Records:
        """Processed records, with `p_at_<model>` added: the power that each temperature model would predict."""
        modules = {
            name: results | published.power_at_each_temperature(self._settings.modules[name], results)
            for name, results in records.modules.items()
        }
        return replace(records, modules=modules)

    def power_at(self, name: str, time: float, instant: Mapping[str, float]) -> float:
        """The primary model's power under the conditions of one instant."""
        if (module := self._settings.modules.get(name)) is None:
            return np.nan
        then = one_row({"poa_global": np.maximum(instant["poa_global"], 0.0), "temp_module": instant["temp_module"]})
        if module.power_model != ADAPTIVE:
            return float(published.predict(module.power_model, module, then)[0])
        terms = power_terms(module, **then, **one_row({"time": time, "temp_air": instant["temp_air"]}))
        return float(self._power.power(terms[None])[list(self._settings.modules).index(name), 0])

    def _weather(self, records: Records) -> Columns:
        weather = {
            quantity: column(records, self._wiring.weather.get(quantity), "mean", np.nan) for quantity in WEATHER
        }
        speed, towards = weather["wind_speed"], np.radians(weather["wind_direction"] + 180)
        return weather | {"wind_u": speed * np.sin(towards), "wind_v": speed * np.cos(towards)}

    def _results(self, records: Records, by_name: Mapping[str, Inputs]) -> list[Columns]:
        calendar = Calendar.of(records, self._settings, self._zone)
        modules, inputs = list(self._settings.modules.values()), list(by_name.values())
        results = [published.temperature_results(self._settings, name, each) for name, each in by_name.items()]
        thermal = self._temperature.follow(calendar, inputs, results)

        conditions = []
        for row, (module, each, found) in enumerate(zip(modules, inputs, results, strict=True)):
            found["temp_adaptive"] = thermal.adaptive[row]
            found["temp_predicted"] = found[f"temp_{module.temperature_model}"]
            believed = each.sound["temp_module"] & ~each.verdict("temp_module").faulty & ~thermal.detached[row]
            temperature = np.where(believed, each.value["temp_module"], found["temp_predicted"])
            found |= published.power_results(module, each, temperature)
            conditions.append(each.conditions("p_mp", temperature))
        power, power_learning = self._power.follow(calendar, inputs, results, conditions, thermal.shared)

        for row, (module, each, found) in enumerate(zip(modules, inputs, results, strict=True)):
            found["p_adaptive"] = power[row]
            learning = thermal.learning[row] & ("temp_module" in each.sources)
            learning |= power_learning[row] & ~np.isnan(each.value["p_mp"])
            found |= _conclusions(module, each, found, conditions[row]["poa_global"], learning)
        return results


def _conclusions(module: Module, inputs: Inputs, results: Columns, light: Floats, learning: Mask) -> Columns:
    """What follows from the predictions. `light` is the irradiance under which the power was measured."""
    value, hours, p_predicted = inputs.value, inputs.records.span / 3600, results[f"p_{module.power_model}"]
    faulty = np.any([inputs.verdict(quantity).faulty for quantity in STILLNESS], axis=0)
    return {
        **{quantity: value[quantity] for quantity in ("poa_global", *MEASURED)},
        "category": published.category(poa_global=inputs.sun, temp_air=value["temp_air"]),
        "temp_residual": results["temp_predicted"] - value["temp_module"],
        "p_predicted": p_predicted,
        "p_residual": p_predicted - value["p_mp"],
        "energy": value["p_mp"] * hours * inputs.coverage["p_mp"],
        "energy_predicted": p_predicted * hours * inputs.coverage["poa_global"],
        "performance_ratio": inputs.suns_by_power / (np.where(light >= FIRST_LIGHT, light, np.nan) / 1000),
        "flags": inputs.flags + inputs.records.flags + Flag.LEARNING * learning + Flag.SENSOR_FAULT * faulty,
    }
