"""Running until told to stop."""

import asyncio
import signal


def stop_request(duration: float | None = None, *also: signal.Signals) -> asyncio.Event:
    """Is set by SIGTERM, SIGINT or those signals named, or when `duration` is over."""
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT, *also):
        loop.add_signal_handler(number, stop.set)
    if duration is not None:
        loop.call_later(duration, stop.set)
    return stop
