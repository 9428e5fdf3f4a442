"""What the sensors see: a simulated rooftop, or a measured file played back."""

import bisect
import csv
import math
import random
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple, Protocol

from pvwatch_sim.faults import Faults
from pvwatch_sim.panel import Diode, Panel
from pvwatch_sim.sky import Sky

STEP = 30.0  # seconds: the longest step of the heat balance
MEMORY = 3600.0  # seconds after which a module has forgotten its temperature
HOT_SPOT = 4.0  # seconds in which a hot spot comes or goes, by a factor of e
NOISE = {"poa_global": 0.8, "ghi": 0.8, "temp_air": 0.04, "temp_module": 0.06, "wind_direction": 3.0}
STEADY = {"humidity": 45.0, "pressure": 912.0}


class Signal(NamedTuple):
    quantity: str
    module: str | None = None


class Scene(Protocol):
    def value(self, signal: Signal, time: float) -> float:
        """What a sensor reads, or NaN."""

    def diode(self, module: str | None, time: float) -> Diode: ...


class Rooftop:
    def __init__(self, sky: Sky, panels: Mapping[str, Panel], faults: Faults) -> None:
        self._sky = sky
        self._panels = dict(panels)
        self._spare = Panel()  # for channels that belong to no module
        self._faults = faults
        self._chance = random.Random(sky.seed)
        self._hot = dict.fromkeys(panels, 0.0)
        self._time = -math.inf

    def value(self, signal: Signal, time: float) -> float:
        self._advance(time)
        quantity = signal.quantity
        if quantity in self._weather._fields:
            true = float(getattr(self._weather, quantity))
        elif quantity == "temp_module":
            true = self._temperature(signal.module)
        elif quantity in ("p_mp", "i_sc", "v_oc", "i_mp", "v_mp"):
            diode = self.diode(signal.module, time)
            true = diode.p_mp / diode.i_mp if quantity == "v_mp" else float(getattr(diode, quantity))
            return true * self._chance.gauss(1, 0.001) if self._weather.poa_global > 0.5 else 0.0
        else:
            true = STEADY.get(quantity, self._weather.temp_air + 3)  # such as the terminals inside a logger's box
        noisy = true + self._chance.gauss(0, NOISE.get(quantity, 0))
        return noisy % 360 if quantity == "wind_direction" else noisy

    def diode(self, module: str | None, time: float) -> Diode:
        self._advance(time)
        return self._panels.get(module or "", self._spare).diode(self._light(module), self._temperature(module))

    def _light(self, module: str | None) -> float:
        return self._weather.poa_global * (0.01 if self._faults.active("shade", module or "", self._time) else 1)

    def _temperature(self, module: str | None) -> float:
        panel = self._panels.get(module or "", self._spare)
        return panel.temperature + self._hot.get(module or "", 0.0) * (panel.too_hot - panel.temperature)

    def _advance(self, time: float) -> None:
        if time < self._time - STEP:
            self._time = -math.inf  # the clock was set back
        self._time = max(self._time, time - MEMORY)
        while self._time < time:
            seconds = min(time - self._time, STEP)
            self._time = min(self._time + STEP, time)
            self._weather = self._sky.at(self._time)
            self._spare.warm(self._weather, self._weather.poa_global, seconds)
            for name, panel in self._panels.items():
                panel.warm(self._weather, self._light(name), seconds)
                hot = self._faults.active("hot", name, self._time)
                self._hot[name] = hot + (self._hot[name] - hot) * math.exp(-seconds / HOT_SPOT)


class Playback:
    """A CSV file with an ISO `time` column and columns named as quantities. A row holds for the step that it ends."""

    def __init__(self, path: Path, otherwise: Scene, *, start: float | None = None) -> None:
        """Played from the time `start`, or else at its own times. What it has no column for is `otherwise`'s."""
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = list(csv.DictReader(file))
        if len(rows) < 2 or "time" not in rows[0]:
            raise ValueError('it needs commas between its columns, one called "time", and two rows or more')
        stamped = sorted(((_seconds(row.pop("time")), row) for row in rows), key=lambda pair: pair[0])
        self._times = [time for time, _ in stamped]
        self._columns = {name: [float(row[name] or "nan") for _, row in stamped] for name in rows[0] if name}
        steps = sorted(b - a for a, b in zip(self._times, self._times[1:], strict=False))
        self._step = steps[len(steps) // 2]
        self._shift = 0.0 if start is None else self._times[0] - self._step - start
        self._otherwise = otherwise

    def value(self, signal: Signal, time: float) -> float:
        column = self._columns.get(f"{signal.module}.{signal.quantity}") or self._columns.get(signal.quantity)
        if column is None:
            return self._otherwise.value(signal, time)
        row = bisect.bisect_left(self._times, time + self._shift)
        in_a_row = row < len(self._times) and self._times[row] - self._step <= time + self._shift
        return column[row] if in_a_row else math.nan

    def diode(self, module: str | None, time: float) -> Diode:
        return self._otherwise.diode(module, time)


def _seconds(text: str) -> float:
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def history(scene: Scene, signals: Mapping[str, Signal], ends: Iterable[float], span: float) -> dict[str, list[float]]:
    """What a logger would have stored for records with these ends: the means of a sample every minute or two."""
    count = math.ceil(span / 100)
    means: dict[str, list[float]] = {name: [] for name in signals}
    for end in ends:
        times = [end - span * (count - index - 0.5) / count for index in range(count)]
        samples = [[scene.value(signal, time) for signal in signals.values()] for time in times]
        for (name, signal), column in zip(signals.items(), zip(*samples, strict=True), strict=True):
            means[name].append(column[-1] if signal.quantity == "wind_direction" else sum(column) / count)
    return means
