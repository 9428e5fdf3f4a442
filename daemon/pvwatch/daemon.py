"""The daemon: it connects the parts, runs them, and stops them in the order that loses nothing."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Coroutine, Iterable, Mapping
from typing import Any

from pvwatch import host
from pvwatch.acquisition.bus import Bus
from pvwatch.acquisition.clock import Clock
from pvwatch.acquisition.follow import FileFollower
from pvwatch.acquisition.recorder import Recorder
from pvwatch.acquisition.sampler import Sampler
from pvwatch.alerts.board import Board, Event
from pvwatch.archive.journal import Journal
from pvwatch.outputs.follower import Follower, Output
from pvwatch.settings import Settings
from pvwatch_drivers.device import DeviceSettings
from pvwatch_drivers.files.tail import FileSettings

log = logging.getLogger(__name__)

LAST_DELIVERIES = 2.0  # seconds that the outputs get at shutdown; the rest goes after the next start
JUST_AFTER = 0.002  # seconds past the whole one, so that a timer that is a little early still finds the record over


class Daemon:
    def __init__(self, settings: Settings, journal: Journal, clock: Clock) -> None:
        self.settings = settings
        self.journal = journal
        self.clock = clock
        self.board = Board(self._announce, journal.archive.latest_events())
        self.followers = [Follower(output, journal) for output in _outputs(settings)]
        self.recorder = Recorder(settings, clock, journal, self.board, self._health)
        self.sampler = Sampler(settings, clock, self.board, self.recorder)

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator["Daemon"]:
        self.board.retire(self.sampler.watched | self.recorder.core.firing, time=self.clock.now())
        self.recorder.resume()
        async with background(follower.run() for follower in self.followers):
            try:
                async with background([self._keep_time(), *map(self._acquire, self.settings.buses)]):
                    yield self
            finally:
                self.recorder.save()
                await self.journal.flush()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(LAST_DELIVERIES):
                    for follower in self.followers:
                        await follower.drain()

    async def _acquire(self, devices: Mapping[str, DeviceSettings]) -> None:
        name, device = next(iter(devices.items()))
        if isinstance(device, FileSettings):
            await FileFollower(name, self.settings, self.clock, self.recorder, self.sampler).run()
        else:
            await Bus(devices, self.clock, self.sampler).run()

    async def _keep_time(self) -> None:
        while True:
            await self.clock.sleep_until(self.clock.next_tick(1.0, after=self.clock.monotonic(), phase=JUST_AFTER))
            self.recorder.tick()

    def _announce(self, event: Event) -> None:
        self.journal.write_event(event)
        log.log(logging.WARNING if event.firing else logging.INFO, "%s %s: %s", event.kind, event.state, event.message)

    def _health(self) -> dict[str, dict[str, float]]:
        system = {
            "disk_free": host.disk_free(self.settings.station.data_dir),
            "cpu_temperature": host.cpu_temperature(),
        }
        outputs = {f"output.{each.output.name}": {"backlog": float(each.backlog())} for each in self.followers}
        return {"system": system} | self.sampler.take_health() | outputs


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


def _outputs(settings: Settings) -> list[Output]:
    """Each output's library takes memory, so only those in use are imported."""
    outputs: list[Output] = []
    if settings.influxdb:
        from pvwatch.outputs.influxdb import InfluxOutput

        outputs.append(InfluxOutput(settings))
    if settings.mqtt:
        from pvwatch.outputs.mqtt import MqttOutput

        outputs.append(MqttOutput(settings))
    return outputs
