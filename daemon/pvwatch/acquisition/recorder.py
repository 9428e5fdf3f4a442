"""Closes records by the clock, runs them through the models, and hands them to the archive."""

import zlib
from collections.abc import Callable
from dataclasses import replace

from pvwatch.acquisition.averager import Accumulator, Averager, record_end
from pvwatch.acquisition.clock import Clock
from pvwatch.archive.journal import Journal
from pvwatch.models.core import Core
from pvwatch.records import INSTANT, Records, Trace, instant_channel, one_row
from pvwatch.settings import Settings
from pvwatch_drivers.analyzers.tracer import TracerSettings
from pvwatch_drivers.channels import Readings, Void

OPEN_RECORD = "open_record"
CHECKPOINT = 60.0  # seconds of samples that a power cut may cost


class Recorder:
    def __init__(
        self, settings: Settings, clock: Clock, journal: Journal, health: Callable[[], dict[str, dict[str, float]]]
    ) -> None:
        self.latest: Records | None = None
        self._clock = clock
        self._journal = journal
        self._health = health
        self._core = Core(settings, settings.wiring)
        self._span = settings.station.record_interval
        channels = {
            name: Accumulator(settings.sample_interval(name), is_angle=channel.quantity == "wind_direction")
            for name, channel in settings.channels.items()
        }
        for name, device in settings.devices.items():
            if isinstance(device, TracerSettings):
                channels |= {instant_channel(name, each): Accumulator(device.trace_interval) for each in INSTANT}
        self._open = Averager(channels, span=self._span, end=record_end(clock.now(), self._span))
        self._saved_at = clock.monotonic()

    def add(self, samples: Readings) -> None:
        now = self._clock.now()
        if now > self._open.end:
            self._close(self._open, next_end=record_end(now, self._span))
        channels = self._open.channels
        for name, sample in samples.items():
            if not isinstance(sample, Void):
                channels[name].add(now, sample)
            elif sample.out_of_range:
                channels[name].rejected += 1

    def add_trace(self, trace: Trace) -> None:
        figures = trace.figures
        predicted = self._core.power_at(trace.module, figures)
        results = {"p_predicted": predicted, "p_residual": predicted - figures["p_mp"]}
        self._journal.write(trace=replace(trace, figures=figures | results))

    def tick(self) -> None:
        """To be called at every whole second."""
        self.add({})
        if self._clock.monotonic() - self._saved_at >= CHECKPOINT - 1 and self._span > CHECKPOINT:
            self.save()

    def save(self) -> None:
        """Keep the open record, for the next start to go on with."""
        self._journal.write(state={OPEN_RECORD: zlib.compress(self._open.snapshot())})
        self._saved_at = self._clock.monotonic()

    def resume(self) -> None:
        """Go on with the record that the last run left open, or close it if its time is over."""
        if not (snapshot := self._journal.state.get(OPEN_RECORD)):
            return
        saved = Averager.restore(zlib.decompress(snapshot))
        if (saved.end, saved.span) != (self._open.end, self._span):
            self._close(saved, next_end=saved.end)
            return
        for name, channel in self._open.channels.items():
            if name in saved.channels and saved.channels[name].is_angle == channel.is_angle:
                self._open.channels[name] = replace(saved.channels[name], interval=channel.interval)

    def _close(self, averager: Averager, *, next_end: float) -> None:
        record = self._core.process(averager.close(next_end=next_end))
        self.latest = replace(record, health={part: one_row(figures) for part, figures in self._health().items()})
        self._journal.write(records=self.latest, state={OPEN_RECORD: b""})
        self._saved_at = self._clock.monotonic()
