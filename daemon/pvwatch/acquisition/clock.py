"""The daemon's only source of time, so that a test can drive it."""

import asyncio
import time


class Clock:
    def now(self) -> float:
        """Seconds since 1970, UTC. It can step."""
        return time.time()

    def monotonic(self) -> float:
        return time.monotonic()

    async def sleep_until(self, monotonic: float) -> None:
        await asyncio.sleep(monotonic - self.monotonic())

    def next_tick(self, interval: float, *, after: float, phase: float = 0.0) -> float:
        """The first monotonic time past `after` at which the wall clock is `phase` into an interval.

        Each tick is found from the clock, not from the one before, so that nothing drifts.
        """
        wall = after + (self.now() - self.monotonic())
        return after + interval - (wall - phase) % interval
