"""`sensor_fault`: a sensor that is stuck, out of range or at odds with the others. It needs no learning."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pvwatch.alerts.board import Finding
from pvwatch.alerts.latch import Description, Latch
from pvwatch.memory import Memory
from pvwatch.models.inputs import Inputs, Verdict, column
from pvwatch.models.lag import lag
from pvwatch.records import Floats, Mask, Records
from pvwatch.settings import Wiring
from pvwatch_drivers.quantities import QUANTITIES

HOLD, RELEASE = 300.0, 900.0  # seconds
DARK = 10.0  # W/m²
COLDEST, HOTTEST = -25.0, 30.0  # K from the air, in the dark; in the sun a module may be hotter by PER_SUN
PER_SUN = 0.06  # K·m²/W
IN_UNISON = 0.75  # of those bounds, for what all modules do at once
WORKING = 0.15  # of its rated power, which no module gives in the dark
SUNLIT = (12.0, 50.0)  # K over the air: more than a module stays at in the dark, and no more than the sun can do


class Stillness(NamedTuple):
    """How long a reading may stay exactly the same."""

    above: float  # at or below this it may do so for ever: darkness, calm
    suspect: float  # seconds after which no other alert should rest on it
    stuck: float  # seconds after which it is a fault...
    sun_change: float  # ...if the irradiance has changed by this much, or else after a day


STILLNESS = {
    "poa_global": Stillness(above=50, suspect=600, stuck=3600, sun_change=0),
    "wind_speed": Stillness(above=1, suspect=1200, stuck=3 * 3600, sun_change=0),
    "temp_air": Stillness(above=-math.inf, suspect=3600, stuck=3 * 3600, sun_change=150),
    "temp_module": Stillness(above=-math.inf, suspect=600, stuck=3600, sun_change=100),
}


class Sensor:
    def __init__(self, memory: Memory, findings: list[Finding], channel: str, quantity: str) -> None:
        self.quantity = quantity
        self.latch = Latch(memory, findings, "sensor_fault", channel, hold=HOLD, release=RELEASE)
        # Of the present run of equal values: the value, the one before, and the seconds, records and sun at its start.
        self._run = memory.array(f"alert/{channel}/run", [math.nan, math.nan, 0, 0, math.nan])

    def judge(self, records: Records, sun: Floats, at_odds: Mask, odds: str) -> Verdict:
        channel, unit = self.latch.subject, QUANTITIES[self.quantity].unit
        value = column(records, channel, "mean", np.nan)
        void = column(records, channel, "void", 0.0) > column(records, channel, "count", 0.0)
        still, suspect, stuck = self._stillness(value, records.span, sun)

        def describe(index: int, firing: bool) -> Description:
            reading = f"{value[index]:.1f} {unit}"
            if not firing:
                message = f"{channel} reads plausibly again: {reading}."
            elif void[index]:
                message = f"{channel} is void or out of range. Look for an open or shorted sensor."
            elif at_odds[index]:
                message = f"{channel} reads {reading}, {odds}"
            else:
                message = (
                    f"{channel} has been stuck at {reading} for {still[index] / 3600:.1f} h. Look at its logger input."
                )
            return message, value[index], math.nan

        bad = void | stuck | at_odds
        # A sensor that has failed shows that it works by changing. A pyranometer cannot show it in the dark.
        lively = (still == 0) & (value > DARK if self.quantity == "poa_global" else ~np.isnan(value))
        faulty = self.latch.run(
            records.time, records.span, bad=bad, calm=~bad & ~np.isnan(value), good=~bad & lively, describe=describe
        )
        return Verdict(doubted=faulty | suspect, faulty=faulty)

    def _stillness(self, values: Floats, spans: Floats, suns: Floats) -> tuple[Floats, Mask, Mask]:
        """For how many seconds each value has stood, whether that is suspect, and whether it is stuck."""
        still, suspect, stuck = np.zeros(len(values)), np.zeros(len(values), bool), np.zeros(len(values), bool)
        if not (known := ~np.isnan(values)).any():
            return still, suspect, stuck
        rule, (last, before, seconds, count, first_sun) = STILLNESS[self.quantity], self._run
        # Entry 0 stands for the run that was going on before this batch.
        value, sun = np.append(last, values[known]), np.append(first_sun, suns[known])
        index = np.arange(len(value))
        start = np.maximum.accumulate(np.where(np.append(True, value[1:] != value[:-1]), index, 0))
        elapsed = np.cumsum(np.append(0, spans[known]))
        lasted = elapsed - elapsed[start] + np.where(start == 0, seconds, 0)
        repeats = index - start + np.where(start == 0, count, 0)
        previous = np.append(before, value)[start]
        self._run[:] = value[-1], previous[-1], lasted[-1], repeats[-1], sun[start[-1]]

        coarse = (value % 0.5 == 0) & (previous % 0.5 == 0)  # such a sensor may well show one value for hours
        patience, counts = np.where(coarse, 4, 1), value > rule.above
        should_have_moved = ~(np.abs(sun - sun[start]) < rule.sun_change) | (lasted >= 86400)
        still[known] = lasted[1:]
        suspect[known] = (counts & (lasted >= rule.suspect * patience))[1:]
        stuck[known] = (counts & (lasted >= rule.stuck * patience) & (repeats >= 3 * patience) & should_have_moved)[1:]
        return still, suspect, stuck


class SensorWatch:
    def __init__(self, memory: Memory, findings: list[Finding], wiring: Wiring) -> None:
        uses = {channel: quantity for _, quantity, channel in wiring if quantity in STILLNESS}
        self.sensors = {channel: Sensor(memory, findings, channel, quantity) for channel, quantity in uses.items()}
        self._weather = wiring.weather
        self._recent_sun = memory.array("alert/recent_sun", np.full(len(wiring.modules), 1000))

    def judge(self, records: Records, modules: Mapping[str, Inputs]) -> dict[str, Verdict]:
        """By channel. Where all modules disagree with one weather sensor, it is that one which is at fault."""
        never = np.zeros(len(records), bool)
        sun = column(records, self._weather.get("poa_global"), "mean", np.nan)
        rises = {name: each.value["temp_module"] - each.value["temp_air"] for name, each in modules.items()}
        # A module stays warm for a while after a cloud has come.
        suns = np.nan_to_num(np.array([each.sun for each in modules.values()]).reshape(-1, len(records)), nan=1000)
        recent = dict(zip(modules, np.maximum(suns, lag(suns, records.span, 1800, self._recent_sun)), strict=True))

        def odd(share: float) -> dict[str, Mask]:
            return {
                name: (rise < share * COLDEST) | (rise > share * (HOTTEST + PER_SUN * recent[name]))
                for name, rise in rises.items()
            }

        def all_of(masks: Mapping[str, Mask], names: list[str]) -> Mask:
            measuring = sum((~np.isnan(rises[name]) for name in names), np.zeros(len(records), int))
            return np.asarray((measuring >= 2) & (sum(masks[name] for name in names) == measuring))

        verdicts = {}
        for channel, sensor in self.sensors.items():
            users = [name for name, each in modules.items() if each.sources.get(sensor.quantity) == channel]
            if sensor.quantity == "poa_global":
                sunlit = {name: (rises[name] > SUNLIT[0]) & (rises[name] < SUNLIT[1]) for name in users}
                warm = all_of({name: sunlit[name] & ~(modules[name].value["p_mp"] <= 0) for name in users}, users)
                live = np.any([never, *(modules[name].suns_by_power > WORKING for name in users)], axis=0)
                dark = column(records, channel, "mean", np.nan) < DARK
                odds = "while the modules are evidently in sunshine. Look for a cover or a loose wire."
                verdicts[channel] = sensor.judge(records, sun, dark & (warm | live), odds)
        blind = np.any([never, *(verdict.doubted for verdict in verdicts.values())], axis=0)
        for channel, sensor in self.sensors.items():
            if sensor.quantity == "temp_air":
                odds = "far from the temperature of every module. Look at the air sensor and its wiring."
                verdicts[channel] = sensor.judge(records, sun, all_of(odd(IN_UNISON), list(modules)) & ~blind, odds)
                blind = blind | verdicts[channel].doubted
            elif sensor.quantity == "wind_speed":
                verdicts[channel] = sensor.judge(records, sun, never, "")
        odd_alone = odd(1.0)
        for name, each in modules.items():
            if (channel := each.sources.get("temp_module", "")) and channel not in verdicts:
                odds = "which no module does at this air temperature and irradiance. Look at those three sensors."
                verdicts[channel] = self.sensors[channel].judge(records, each.sun, odd_alone[name] & ~blind, odds)
        return verdicts
