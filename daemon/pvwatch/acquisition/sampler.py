"""What becomes of each reading: it is converted and checked, judged by the sample rules, and recorded."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass

from pvwatch.acquisition.clock import Clock
from pvwatch.alerts.board import Board
from pvwatch.alerts.samples import Offline, Overheat
from pvwatch.settings import Settings
from pvwatch_drivers.channels import Readings, Void, convert
from pvwatch_drivers.errors import DeviceError

log = logging.getLogger(__name__)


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
    def __init__(self, settings: Settings, clock: Clock, board: Board, record: Callable[[Readings], None]) -> None:
        #: Each channel's last sample and its monotonic time, for display only.
        self.latest: dict[str, tuple[float, float | Void]] = {}
        #: Why each failing device fails.
        self.errors: dict[str, str] = {}
        self._clock = clock
        self._record = record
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
        samples = {f"{device}.{name}": sample for name, sample in convert(self._channels[device], raw).items()}
        self._record(samples)
        for channel, rule in self._overheat:
            if isinstance(temperature := samples.get(channel), float):
                rule.judge(temperature, time=time, elapsed=elapsed)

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

    def take_health(self) -> dict[str, dict[str, float]]:
        """Each device's figures since this was last called."""
        tallies, self._tallies = self._tallies, {device: Tally() for device in self._tallies}
        return {f"device.{device}": tally.figures() for device, tally in tallies.items()}
