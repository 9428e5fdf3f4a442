"""Seeded weather. It depends on the time alone, so it is the same however often it is asked."""

import math
import random
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

DAY = 86400.0


class Weather(NamedTuple):
    poa_global: float
    ghi: float
    temp_air: float
    wind_speed: float
    wind_direction: float
    temp_sky: float


class Wobble:
    """Smooth noise with a deviation of 1: a sum of waves whose periods, in seconds, lie between two bounds."""

    def __init__(self, chance: random.Random, shortest: float, longest: float) -> None:
        periods = [shortest * (longest / shortest) ** ((index + chance.random()) / 6) for index in range(6)]
        self._waves = [(math.tau / period, chance.uniform(0, math.tau)) for period in periods]

    def __call__(self, time: float) -> float:
        return sum(math.sin(rate * time + phase) for rate, phase in self._waves) / math.sqrt(3)


@dataclass(frozen=True, kw_only=True)
class Sky:
    """Over a south-facing rack, by default that of METU in Ankara."""

    seed: int = 0
    latitude: float = 39.9
    tilt: float = 32.0
    #: Hours by which solar time is ahead of UTC.
    solar_offset: float = 2.2
    #: A day of the year to stay at, if any.
    season: int | None = None
    #: The share of direct sunlight that a cloud takes.
    cloud_depth: float = 0.8

    @cached_property
    def _wobbles(self) -> list[Wobble]:
        chance = random.Random(self.seed)
        scales = [(90, 3000), (0.5 * DAY, 6 * DAY), (DAY, 9 * DAY), (5, 400), (3600, 2 * DAY), (20, 20000)]
        return [Wobble(chance, *scale) for scale in scales]

    def at(self, time: float) -> Weather:
        puffs, overcast, warmth, gust, breeze, veer = (wobble(time) for wobble in self._wobbles)
        hour = (time / 3600 + self.solar_offset) % 24
        day = self.season or time / DAY % 365.2425
        declination = math.radians(23.45) * math.sin(math.tau * (day - 80) / 365.2425)

        def cosine(latitude: float) -> float:
            """Of the sun's angle to the ground at a latitude. A tilted plane is parallel to ground further south."""
            angle, spin = math.radians(latitude), math.tau * (hour - 12) / 24
            up = math.sin(angle) * math.sin(declination) + math.cos(angle) * math.cos(declination) * math.cos(spin)
            return max(up, 0.0)

        height = cosine(self.latitude)
        cloud = self.cloud_depth * (0.5 + 0.5 * math.tanh(2.5 * (puffs + overcast - 0.9)))
        beam = 1353 * 0.7 ** ((1 / height) ** 0.678) * (1 - cloud) if height > 0.01 else 0.0
        diffuse = (100 + 140 * cloud) * math.sqrt(height)
        seasonal = 13 - 12 * math.cos(math.tau * (day - 20) / 365.2425)
        temp_air = seasonal + 6 * math.cos(math.tau * (hour - 15) / 24) + 2 * warmth
        return Weather(
            poa_global=beam * cosine(self.latitude - self.tilt) + diffuse,
            ghi=beam * height + diffuse,
            temp_air=temp_air,
            wind_speed=1.8 * math.exp(0.45 * breeze + 0.25 * gust),
            wind_direction=(320 + 35 * veer) % 360,
            temp_sky=temp_air - 16 * (1 - cloud),
        )
