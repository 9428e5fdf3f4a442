"""The daemon: it connects the parts, runs them, and stops them in the order that loses nothing."""

import asyncio
import contextlib
import logging
import math
from collections.abc import AsyncIterator, Coroutine, Iterable
from typing import Any

from pvwatch import host, systemd
from pvwatch.acquisition.bus import Bus
from pvwatch.acquisition.clock import Clock
from pvwatch.acquisition.follow import FileFollower
from pvwatch.acquisition.recorder import Recorder
from pvwatch.acquisition.sampler import Sampler
from pvwatch.alerts.board import Board, Event
from pvwatch.alerts.system import Backlog, judge_disk
from pvwatch.archive.folder import note_address
from pvwatch.archive.journal import Journal
from pvwatch.outputs.follower import Follower, Output
from pvwatch.settings import Settings

log = logging.getLogger(__name__)

LAST_DELIVERIES = 2.0  # seconds that the outputs get at shutdown; the rest goes after the next start
JUST_AFTER = 0.002  # seconds past the whole one, so that a timer that is a little early still finds the record over
ROUNDS = 5  # seconds between looks at the disk and the outputs
PRUNING = 600.0  # seconds


class Daemon:
    def __init__(self, settings: Settings, journal: Journal, clock: Clock) -> None:
        self.settings = settings
        self.journal = journal
        self.clock = clock
        #: Of the page, while it is served.
        self.address: str | None = None
        self.board = Board(self._announce, journal.latest_events.values())
        self.followers = [Follower(output, journal) for output in outputs(settings)]
        self.recorder = Recorder(settings, clock, journal, self.board, self._health)
        self.sampler = Sampler(settings, clock, self.board, self.recorder)
        hold = settings.alerts.output_backlog.hold
        self._backlogs = {
            each: Backlog(board=self.board, output=each.output.name, hold=hold) for each in self.followers
        }
        files = [name for name, device in settings.devices.items() if device.driver == "file"]
        self._files = [FileFollower(name, settings, clock, self.recorder, self.sampler) for name in files]
        self._buses = [
            Bus(devices, clock, self.sampler) for devices in settings.buses if devices.keys().isdisjoint(files)
        ]
        self._rounds_due = self._pruning_due = -math.inf

    @property
    def is_making_progress(self) -> bool:
        """A dead instrument or a full disk is progress: a restart would mend neither."""
        return all(self.clock.monotonic() < bus.deadline for bus in self._buses)

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator["Daemon"]:
        own = {
            ("clock_jump", "clock"),
            ("disk_low", "disk"),
            *(("output_backlog", each.output.name) for each in self.followers),
        }
        self.board.retire(own | self.sampler.watched | self.recorder.core.firing, time=self.clock.now())
        self.recorder.resume()
        async with self._page(), background(follower.run() for follower in self.followers):
            try:
                async with background(
                    [self._keep_time(), *map(Bus.run, self._buses), *map(FileFollower.run, self._files)]
                ):
                    yield self
            finally:
                self.recorder.save()
                await self.journal.flush()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(LAST_DELIVERIES):
                    for follower in self.followers:
                        await follower.drain()

    @contextlib.asynccontextmanager
    async def _page(self) -> AsyncIterator[None]:
        async with contextlib.AsyncExitStack() as stack:
            if self.settings.web.enabled:
                from pvwatch.web.server import Page

                self.address = await stack.enter_async_context(Page(self).serving())
            note_address(self.settings.station.data_dir, self.address)
            yield

    async def _keep_time(self) -> None:
        # Waking costs more than the work does, so only as often as needed, and at the end of every record.
        beat = max(seconds for seconds in range(1, ROUNDS + 1) if self.settings.station.record_interval % seconds == 0)
        while True:
            await self.clock.sleep_until(self.clock.next_tick(beat, after=self.clock.monotonic(), phase=JUST_AFTER))
            self.recorder.tick()
            if (elapsed := self.clock.monotonic()) >= self._rounds_due or self.journal.error:
                self._rounds_due = elapsed + ROUNDS - 0.5
                self._do_the_rounds(self.clock.now(), elapsed)
            if self.is_making_progress:
                systemd.notify("WATCHDOG=1")

    def _do_the_rounds(self, now: float, elapsed: float) -> None:
        station, limit = self.settings.station, self.settings.alerts.disk_low.megabytes
        judge_disk(self.board, free=host.disk_free(station.data_dir), limit=limit, error=self.journal.error, time=now)
        for follower, rule in self._backlogs.items():
            waiting, cursor = follower.backlog(), follower.cursor("records")
            rule.judge(waiting=waiting, cursor=cursor, error=follower.error, time=now, elapsed=elapsed)
        # A clock that has leapt ahead would make every record look old.
        if station.keep and elapsed >= self._pruning_due and self.recorder.clock_watch.leap < station.keep / 2:
            self._pruning_due = elapsed + min(PRUNING, 10 * station.record_interval)
            self.journal.remove_before(now - station.keep, [each.output.name for each in self.followers])

    def _announce(self, event: Event) -> None:
        self.journal.write_event(event)
        log.log(logging.WARNING if event.firing else logging.INFO, "%s %s: %s", event.kind, event.state, event.message)

    def _health(self) -> dict[str, dict[str, float]]:
        system = {
            "disk_free": host.disk_free(self.settings.station.data_dir),
            "cpu_temperature": host.cpu_temperature(),
            "alerts_firing": len(self.board.firing),
        }
        backlogs = {f"output.{each.output.name}": {"backlog": float(each.backlog())} for each in self.followers}
        limits = {
            f"module.{name}": {"temp_limit": self.settings.overheat_band(name)[0]} for name in self.settings.modules
        }
        return {"system": system} | self.sampler.take_health() | backlogs | limits


@contextlib.asynccontextmanager
async def running(settings: Settings, clock: Clock | None = None) -> AsyncIterator[Daemon]:
    """A daemon that runs for as long as the block does."""
    async with (
        Journal.open(settings.station.data_dir) as journal,
        Daemon(settings, journal, clock or Clock()).running() as daemon,
    ):
        yield daemon


@contextlib.asynccontextmanager
async def background(jobs: Iterable[Coroutine[Any, Any, None]]) -> AsyncIterator[None]:
    """Run jobs until the block ends. One that fails ends the block."""
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(job) for job in jobs]
        yield
        for task in tasks:
            task.cancel()


def outputs(settings: Settings) -> list[Output]:
    """Each output's library takes memory, so only those in use are imported."""
    found: list[Output] = []
    if settings.influxdb:
        from pvwatch.outputs.influxdb import InfluxOutput

        found.append(InfluxOutput(settings))
    if settings.mqtt:
        from pvwatch.outputs.mqtt import MqttOutput

        found.append(MqttOutput(settings))
    return found
