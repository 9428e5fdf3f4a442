"""From averaged channels to each module's results. Live it gets one record at a time, in a replay thousands."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pvwatch.models.catalog import POWER_MODELS, PUBLISHED, TEMPERATURE_MODELS
from pvwatch.records import INSTANT, MEASURED, WEATHER, Columns, Flag, Floats, Records, instant_channel, one_row
from pvwatch.settings import Module, Settings, Wiring

IRRADIANCE_EDGES = (300, 700, 900)
AIR_EDGES = (0, 10, 25)
ELECTRICAL = ("p_mp", "i_sc", "v_oc")
DAYLIGHT = 20.0  # W/m²; in less, a performance ratio is the quotient of two offsets
MOST_SUNS = 2.5  # no module gives this many times its rating


def category(*, poa_global: Floats, temp_air: Floats) -> Floats:
    """Tolgay's 16 weather categories, from 1 (dim and freezing) to 16 (bright and hot)."""
    number = 4 * np.digitize(poa_global, IRRADIANCE_EDGES) + np.digitize(temp_air, AIR_EDGES) + 1
    return np.where(np.isnan(poa_global + temp_air), np.nan, number)


class Core:
    def __init__(self, settings: Settings, wiring: Wiring) -> None:
        self._settings = settings
        self._wiring = wiring

    def process(self, records: Records, flags: int = 0) -> Records:
        """The same records with their weather and results, each module's marked with `flags` too."""
        weather = {
            quantity: _column(records, self._wiring.weather.get(quantity), "mean", np.nan) for quantity in WEATHER
        }
        towards = np.radians(weather["wind_direction"] + 180)
        weather["wind_u"] = weather["wind_speed"] * np.sin(towards)
        weather["wind_v"] = weather["wind_speed"] * np.cos(towards)
        modules = {name: self._module(name, records, flags) for name in self._settings.modules}
        return replace(records, weather=weather, modules=modules)

    def _module(self, name: str, records: Records, record_flags: int) -> Columns:
        module = self._settings.modules[name]
        sources = self._wiring.inputs(name)
        value, coverage = {}, {}
        flags = np.full(len(records), record_flags)
        for quantity in ("poa_global", "temp_air", "wind_speed", *MEASURED):
            source = sources.get(quantity)
            mean = _column(records, source, "mean", np.nan)
            coverage[quantity] = _column(records, source, "coverage", 1.0)
            impossible = np.abs(mean) > MOST_SUNS * module.rating(quantity)
            value[quantity] = np.where(impossible, np.nan, mean)
            asleep = (
                value["poa_global"] < DAYLIGHT if quantity in ELECTRICAL else np.False_
            )  # as inverters are at night
            flags[(coverage[quantity] < self._settings.station.min_coverage) & ~asleep] |= Flag.LOW_COVERAGE
            flags[impossible | (_column(records, source, "rejected", 0.0) > 0)] |= Flag.OUT_OF_RANGE

        sun = np.maximum(value["poa_global"], 0.0)
        weather = {
            "poa_global": sun,
            "temp_air": value["temp_air"],
            "wind_speed": value["wind_speed"],
            "wind_speed_10m": value["wind_speed"] * self._settings.weather.wind_to_10m,
        }
        results = {quantity: value[quantity] for quantity in ("poa_global", *MEASURED)}
        for model in TEMPERATURE_MODELS:
            results[f"temp_{model}"] = temperature = predict(model, module, weather)
            results[f"p_at_{model}"] = predict("osterwald", module, {"poa_global": sun, "temp_module": temperature})
        results["temp_predicted"] = results[f"temp_{module.temperature_model}"]

        enough = coverage["temp_module"] >= self._settings.station.min_coverage
        well_measured = ~np.isnan(value["temp_module"]) & enough
        means = {
            "poa_global": sun,
            "temp_module": np.where(well_measured, value["temp_module"], results["temp_predicted"]),
        }
        working = {quantity: self._as_measured(records, sources.get(quantity), means) for quantity in ELECTRICAL}
        for model in POWER_MODELS:
            results[f"p_{model}"] = predict(model, module, working["p_mp"])
        results["p_predicted"] = results[f"p_{module.power_model}"]

        light = working["p_mp"]["poa_global"]
        hours = records.span / 3600
        return results | {
            "category": category(poa_global=sun, temp_air=value["temp_air"]),
            "temp_residual": results["temp_predicted"] - value["temp_module"],
            "p_residual": results["p_predicted"] - value["p_mp"],
            "i_sc_predicted": predict("i_sc", module, working["i_sc"]),
            "v_oc_predicted": predict("v_oc", module, working["v_oc"]),
            "energy": value["p_mp"] * hours * coverage["p_mp"],
            "energy_predicted": results["p_predicted"] * hours * coverage["poa_global"],
            "performance_ratio": value["p_mp"]
            / (module.rating("p_mp") * np.where(light >= DAYLIGHT, light, np.nan) / 1000),
            "flags": flags.astype(float),
        }

    def _as_measured(self, records: Records, channel: str | None, means: Columns) -> Columns:
        """The conditions under which a channel was sampled: the record's means, or the instants of its I-V traces."""
        if channel is None or channel not in self._wiring.traced:
            return means
        traces = _column(records, channel, "count", 0.0)
        at_traces = {}
        for quantity in INSTANT:
            name = instant_channel(channel.partition(".")[0], quantity)
            each_time = _column(records, name, "count", 0.0) == traces
            at_traces[quantity] = np.where(each_time, _column(records, name, "mean", np.nan), np.nan)
        temperature = at_traces["temp_module"]
        return {
            "poa_global": np.where(traces > 0, np.maximum(at_traces["poa_global"], 0.0), means["poa_global"]),
            "temp_module": np.where(np.isnan(temperature), means["temp_module"], temperature),
        }

    def power_at(self, name: str, instant: Mapping[str, float]) -> float:
        """The primary model's power under the conditions of one instant."""
        if (module := self._settings.modules.get(name)) is None:
            return np.nan
        conditions = one_row(
            {"poa_global": np.maximum(instant["poa_global"], 0.0), "temp_module": instant["temp_module"]}
        )
        return float(predict(module.power_model, module, conditions)[0])


def predict(model: str, module: Module, conditions: Columns) -> Floats:
    """A published model's result for a module, or for the whole of an array."""
    result = np.empty_like(conditions["poa_global"])
    with np.errstate(all="ignore"):  # a user's own coefficients can divide by zero
        result[:] = PUBLISHED[model]({**module.parameters, **conditions}, module.coefficients.get(model, {}))
    result[np.isinf(result)] = np.nan
    return result * module.multiplier("p_mp" if model in POWER_MODELS else model)


def _column(records: Records, channel: str | None, statistic: str, default: float) -> Floats:
    statistics = records.channels.get(channel or "", {})
    return statistics[statistic] if statistic in statistics else np.full(len(records), default)
