"""What becomes of each reading: it is converted and checked, judged by the sample rules, and recorded."""

import logging
import math
from dataclasses import dataclass

from pvwatch.acquisition.clock import Clock
from pvwatch.acquisition.deriver import Deriver
from pvwatch.acquisition.recorder import Recorder
from pvwatch.alerts.board import Board
from pvwatch.alerts.samples import Offline, Overheat
from pvwatch.records import INSTANT, WEATHER, Trace, instant_channel
from pvwatch.settings import Settings
from pvwatch_drivers.analyzers.tracer import FIGURES, Curve
from pvwatch_drivers.channels import Readings, Void, convert
from pvwatch_drivers.errors import DeviceError
from pvwatch_drivers.files.tail import FileSettings

log = logging.getLogger(__name__)

STEADY_SHARE, STEADY_MARGIN = 0.05, 10.0  # by how much, and how many W/m² more, the sun may change during a trace


@dataclass
class Tally:
    """A device's doings within one record."""

    answers: int = 0
    errors: int = 0
    void: int = 0
    waited: float = 0.0

    def figures(self) -> dict[str, float]:
        poll_time = self.waited / self.answers if self.waited else math.nan
        return {"polls": self.answers + self.errors, "errors": self.errors, "void": self.void, "poll_time": poll_time}


class Sampler:
    def __init__(self, settings: Settings, clock: Clock, board: Board, recorder: Recorder) -> None:
        #: Each channel's last sample and its monotonic time.
        self.latest: dict[str, tuple[float, float | Void]] = {}
        #: Why each failing device fails.
        self.errors: dict[str, str] = {}
        self._clock = clock
        self._settings = settings
        self._recorder = recorder
        self._deriver = Deriver(settings)
        self._trace_starts: dict[str, tuple[float, dict[str, float]]] = {}
        self._channels = {device: settings.channels_of(device) for device in settings.devices}
        self._tallies = {device: Tally() for device in settings.devices}
        self._offline = {
            device: Offline(board=board, device=device, hold=settings.alerts.device_offline.hold)
            for device in settings.devices
        }
        self._overheat: list[tuple[str, Overheat]] = []
        for module, quantity, channel in settings.wiring:
            if module and quantity == "temp_module":
                limit, clear = settings.overheat_band(module)
                hold, interval = settings.alerts.overheat.hold, settings.sample_interval(channel)
                rule = Overheat(
                    board=board, module=module, limit=limit, clear=clear, hold=hold, sample_interval=interval
                )
                self._overheat.append((channel, rule))

    @property
    def watched(self) -> set[tuple[str, str]]:
        overheat = {("overheat", rule.module) for _, rule in self._overheat}
        return overheat | {("device_offline", device) for device in self._offline}

    def on_readings(self, device: str, raw: Readings, latency: float | None) -> None:
        time, elapsed = self._clock.now(), self._clock.monotonic()
        samples = self._samples(device, raw, elapsed)
        self._recorder.add(samples)
        self._judge(samples, time, elapsed)
        self._count(device, samples, latency)

    def on_row(self, device: str, time: float, step: float, raw: Readings, *, judge: bool) -> bool:
        """A row of a logger's file, which has a time of its own. False if it came too late to be recorded."""
        samples = self._samples(device, raw, time)
        if judge:
            self._judge(samples, time, time, step)
        self._count(device, samples, None)
        return self._recorder.add_row(device, time, step, samples)

    def _samples(self, device: str, raw: Readings, elapsed: float) -> Readings:
        samples = {f"{device}.{name}": sample for name, sample in convert(self._channels[device], raw).items()}
        return samples | self._deriver.derive(samples, elapsed)

    def _judge(self, samples: Readings, time: float, elapsed: float, step: float | None = None) -> None:
        for channel, rule in self._overheat:
            if isinstance(temperature := samples.get(channel), float):
                rule.sample_interval = step or rule.sample_interval
                rule.judge(temperature, time=time, elapsed=elapsed)

    def _count(self, device: str, samples: Readings, latency: float | None) -> None:
        time, elapsed = self._clock.now(), self._clock.monotonic()
        tally = self._tallies[device]
        tally.answers += 1
        tally.waited += latency or 0.0
        for channel, sample in samples.items():
            if isinstance(sample, Void):
                tally.void += 1
                if not isinstance(self.latest.get(channel, (0, 0))[1], Void):
                    log.warning("%s: %s", channel, sample.reason)
            self.latest[channel] = elapsed, sample
        if self.errors.pop(device, None):
            log.info("%s: answers again", device)
        self._offline[device].answered(time=time)

    def on_failure(self, device: str, error: DeviceError) -> None:
        if self.errors.get(device) != str(error):
            log.warning("%s: %s", device, error)
        self.errors[device] = str(error)
        self._tallies[device].errors += 1
        self._offline[device].failed(str(error), time=self._clock.now(), elapsed=self._clock.monotonic())

    def on_trace_start(self, device: str) -> None:
        self._trace_starts[device] = self._clock.now(), self._conditions(device)

    def on_trace(self, device: str, curve: Curve, raw: Readings) -> None:
        started, before = self._trace_starts.pop(device)
        after = self._conditions(device)
        instant = {quantity: (before[quantity] + after[quantity]) / 2 for quantity in before}
        instant["wind_direction"] = before["wind_direction"]
        if abs(before["poa_global"] - after["poa_global"]) > STEADY_SHARE * instant["poa_global"] + STEADY_MARGIN:
            instant["poa_global"] = math.nan  # a cloud's edge: the curve belongs to no one irradiance

        self.on_readings(device, raw, None)
        known = [quantity for quantity in INSTANT if not math.isnan(instant[quantity])]
        self._recorder.add({instant_channel(device, quantity): instant[quantity] for quantity in known})
        good = convert(self._channels[device], raw)
        found = {name: value if isinstance(value := good.get(name), float) else math.nan for name in FIGURES}
        module = self._settings.module_on(device) or device
        self._recorder.add_trace(
            Trace(time=started, module=module, figures=found | instant, voltage=curve.voltage, current=curve.current)
        )

    def present(self, channel: str | None) -> float:
        """A channel's value of the moment: NaN rather than an old one."""
        if channel is None or channel not in self.latest:
            return math.nan
        taken, value = self.latest[channel]
        device = self._settings.devices.get(channel.partition(".")[0])
        lasts = device.timeout if isinstance(device, FileSettings) else 2 * self._settings.sample_interval(channel) + 2
        fresh = self._clock.monotonic() - taken < lasts
        return value if fresh and isinstance(value, float) else math.nan

    def void_channels(self, device: str) -> dict[str, str]:
        """Why each of a device's channels that has no value has none."""
        last = {name: self.latest.get(f"{device}.{name}", (0, 0))[1] for name in self._channels[device]}
        return {name: sample.reason for name, sample in last.items() if isinstance(sample, Void)}

    def _conditions(self, tracer: str) -> dict[str, float]:
        wiring, module = self._settings.wiring, self._settings.module_on(tracer)
        sources = wiring.inputs(module) if module else wiring.weather
        return {quantity: self.present(sources.get(quantity)) for quantity in (*WEATHER, "temp_module")}

    def take_health(self) -> dict[str, dict[str, float]]:
        """Each device's figures since this was last called."""
        tallies, self._tallies = self._tallies, {device: Tally() for device in self._tallies}
        return {f"device.{device}": tally.figures() for device, tally in tallies.items()}
