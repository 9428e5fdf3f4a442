"""Closes records by the clock, runs them through the models, and hands them to the archive.

A logger's file lags the clock, so where a station follows one, a record that has ended waits for its rows.
"""

import contextlib
import json
import logging
import math
import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pvwatch import host
from pvwatch.acquisition.averager import Accumulator, Averager, record_end
from pvwatch.acquisition.clock import Clock
from pvwatch.alerts.board import Board
from pvwatch.alerts.system import ClockWatch
from pvwatch.archive.journal import Journal
from pvwatch.models.core import Core
from pvwatch.records import INSTANT, Trace, instant_channel, joined, one_row
from pvwatch.settings import Settings
from pvwatch_drivers.analyzers.tracer import TracerSettings
from pvwatch_drivers.channels import Readings, Void
from pvwatch_drivers.files.tail import FileSettings

log = logging.getLogger(__name__)

OPEN, PROGRESS = "open/", "progress"
CHECKPOINT = 60.0  # seconds of samples that a power cut may cost
LESSONS_AT_RISK = 600.0  # and of what the models have learnt, which is too large to write with every record
OLD_NEWS = 3600.0  # seconds

Figures = dict[str, dict[str, float]]


class Recorder:
    def __init__(
        self, settings: Settings, clock: Clock, journal: Journal, board: Board, health: Callable[[], Figures]
    ) -> None:
        self.latest = journal.archive.last_record()
        self._settings = settings
        self.core = Core(settings, settings.wiring, journal.state)
        self._clock = clock
        self._journal = journal
        self._board = board
        self._health = health
        self._span = settings.station.record_interval
        self._channels = {
            name: (settings.sample_interval(name), channel.quantity == "wind_direction")
            for name, channel in settings.channels.items()
        }
        for name, device in settings.devices.items():
            if isinstance(device, TracerSettings):
                self._channels |= {instant_channel(name, each): (device.trace_interval, False) for each in INSTANT}
        #: For each file, the seconds that its rows are waited for.
        self._files = {name: each.timeout for name, each in settings.devices.items() if isinstance(each, FileSettings)}
        self._by_the_clock = len(self._files) < len(settings.devices)
        progress: dict[str, Any] = {}
        with contextlib.suppress(ValueError):
            progress = json.loads(journal.state.get(PROGRESS, "{}"))
        #: The time of each file's last row.
        self.reached: dict[str, float] = {
            name: progress.get("reached", {}).get(name, -math.inf) for name in self._files
        }
        #: The files that have more to give at once, which no record should be closed without.
        self.catching_up = set(self._files)
        self._closed_until: float = progress.get("closed", -math.inf)
        recorded_until = max(self._closed_until, progress.get("doubt", -math.inf)) if self._by_the_clock else -math.inf
        self.clock_watch = ClockWatch(board, now=clock.now(), elapsed=clock.monotonic(), recorded_until=recorded_until)
        self._open: dict[float, Averager] = {}
        self._changed: set[float] = set()
        self._saved_at = self._taught_at = clock.monotonic()

    @property
    def waiting(self) -> int:
        return len(self._open)

    def resume(self) -> None:
        """Go on with the records that the last run left open."""
        for key, snapshot in list(self._journal.state.items()):
            if key.startswith(OPEN):
                try:
                    saved = Averager.restore(zlib.decompress(snapshot))
                except zlib.error:
                    log.error("archive: the samples of an open record are damaged, and are left out")
                    self._journal.write(state={key: b""})
                    continue
                if saved.span != self._span or self._lies_ahead(saved):
                    self._close([saved])
                    continue
                channels = self._averager(saved.end).channels
                self._open[saved.end].doubtful |= saved.doubtful
                for name in channels.keys() & saved.channels.keys():
                    channels[name] = replace(saved.channels[name], is_angle=channels[name].is_angle)
        self.tick()

    def add(self, samples: Readings) -> None:
        now = self._now()
        self._add(self._averager(record_end(now, self._span)), now, samples)

    def add_row(self, device: str, time: float, step: float, samples: Readings) -> bool:
        """False if its record has been closed without it."""
        self.reached[device] = time
        if (end := record_end(time, self._span)) <= self._closed_until:
            return False
        averager = self._averager(end)
        for name in samples:
            averager.channels[name].interval = step
        self._add(averager, time, samples)
        return True

    def add_trace(self, trace: Trace) -> None:
        figures = trace.figures
        predicted = self.core.power_at(trace.module, trace.time, figures)
        results = {"p_predicted": predicted, "p_residual": predicted - figures["p_mp"]}
        self._journal.write(trace=replace(trace, figures=figures | results))

    def tick(self) -> None:
        """To be called every few seconds, at the end of every record, and after rows of a file."""
        now = self._now()
        self.clock_watch.settle(now, self._clock.monotonic())
        if self._by_the_clock:
            self._averager(record_end(now, self._span))
        if ready := [self._open.pop(end) for end in sorted(self._open) if self._is_complete(end, now)]:
            self._close(ready)
        at_risk = self._span > CHECKPOINT or self._files
        if at_risk and (self._clock.monotonic() - self._saved_at >= CHECKPOINT - 1 or (ready and self._files)):
            self._save_open()

    def save(self) -> None:
        """Keep all that the next start needs to go on as if there had been no stop."""
        self._save_open()
        self._journal.write(state=self.core.memory.save())

    def _now(self) -> float:
        """If the clock has stepped, the records on both sides of the step are marked, and none is made for between."""
        now = self._clock.now()
        if self.clock_watch.has_jumped(now, self._clock.monotonic()) and self._by_the_clock:
            for averager in self._open.values():
                averager.doubtful = True
            if left_ahead := [self._open.pop(end) for end in sorted(self._open) if self._lies_ahead(self._open[end])]:
                self._close(left_ahead)
            self._averager(end := record_end(now, self._span)).doubtful = True
            self._closed_until = min(self._closed_until, end - self._span)
        return now

    def _lies_ahead(self, averager: Averager) -> bool:
        return self._by_the_clock and averager.end > record_end(self._clock.now(), self._span)

    def _is_complete(self, end: float, now: float) -> bool:
        def has_come(file: str) -> bool:
            alone = not self._by_the_clock and all(reached < end for reached in self.reached.values())
            given_up = now > end + self._files[file] and file not in self.catching_up and not alone
            return self.reached[file] >= end or given_up

        return (now > end or not self._by_the_clock) and all(map(has_come, self._files))

    def _averager(self, end: float) -> Averager:
        if end not in self._open:
            channels = {name: Accumulator(*kind) for name, kind in self._channels.items()}
            unset = not self._settings.station.trust_clock and host.clock_is_unset()
            doubtful = self._by_the_clock and (unset or self.clock_watch.is_doubtful(self._clock.now()))
            self._open[end] = Averager(channels, span=self._span, end=end, doubtful=doubtful)
        return self._open[end]

    def _add(self, averager: Averager, time: float, samples: Readings) -> None:
        self._changed.add(averager.end)
        for name, sample in samples.items():
            channel = averager.channels[name]
            if isinstance(sample, Void):
                channel.void += 1
                channel.rejected += sample.out_of_range
            else:
                channel.add(time, sample)

    def _save_open(self) -> None:
        snapshots = {
            f"{OPEN}{end:.0f}": zlib.compress(self._open[end].snapshot()) for end in self._changed & {*self._open}
        }
        self._journal.write(state=snapshots | self._progress())
        self._changed.clear()
        self._saved_at = self._clock.monotonic()

    def _progress(self) -> dict[str, bytes]:
        progress = {"reached": self.reached, "closed": self._closed_until, "doubt": self.clock_watch.doubt_until}
        return {PROGRESS: json.dumps(progress).encode()}

    def _close(self, averagers: list[Averager]) -> None:
        measured = joined([averager.record() for averager in averagers])
        try:
            records, findings = self.core.process(measured)
        except Exception:  # as from damaged state, which would otherwise stop every start
            log.exception("the models failed, and start again with nothing learnt")
            self.core = Core(self._settings, self._settings.wiring)
            records, findings = self.core.process(measured)
        records = self.core.with_yields(records)
        if len(records) == 1:  # else they are being caught up with, and today's health is not theirs
            records = replace(records, health={part: one_row(figures) for part, figures in self._health().items()})
        self.latest, self._closed_until = records, averagers[-1].end
        self._changed -= {averager.end for averager in averagers}
        self._journal.write(
            records=records, state={f"{OPEN}{averager.end:.0f}": b"" for averager in averagers} | self._progress()
        )

        last = {(finding.kind, finding.subject): finding for finding in findings}
        for finding in findings:  # of what is long past, only the outcome is news
            if finding.time > self._clock.now() - OLD_NEWS or finding is last[finding.kind, finding.subject]:
                self._board.post(finding)
        if findings or len(records) > 1 or self._clock.monotonic() - self._taught_at >= LESSONS_AT_RISK - 1:
            self._journal.write(state=self.core.memory.save())
            self._taught_at = self._clock.monotonic()
