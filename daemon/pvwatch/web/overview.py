"""The state of a station at a glance, as plain data. docs/page.md describes it for scripts."""

import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from pvwatch.alerts.board import Event
from pvwatch.records import RESULTS, WEATHER, Records, flag_words, iso_time, tidy
from pvwatch.settings import Settings

if TYPE_CHECKING:
    from pvwatch.daemon import Daemon

GRACE = 5.0  # seconds


def overview(daemon: "Daemon") -> dict[str, Any]:
    settings, sampler = daemon.settings, daemon.sampler
    health = daemon.recorder.latest.health if daemon.recorder.latest else {}

    def device(name: str) -> dict[str, Any]:
        figures = health.get(f"device.{name}", {})
        return {
            "name": name,
            "error": sampler.errors.get(name),
            "poll_time": tidy(figures["poll_time"][-1]) if figures else None,
            "void": sampler.void_channels(name),
        }

    return summary(settings, daemon.clock.now(), daemon.recorder.latest, daemon.board.firing, sampler.present) | {
        "devices": [device(name) for name in settings.devices],
        "outputs": [
            {"name": "archive", "backlog": daemon.journal.unsaved, "error": daemon.journal.error},
            *({"name": each.output.name, "backlog": each.backlog(), "error": each.error} for each in daemon.followers),
        ],
    }


def summary(
    settings: Settings,
    now: float,
    record: Records | None,
    firing: Iterable[Event],
    present: Callable[[str | None], float] = lambda _: math.nan,
) -> dict[str, Any]:
    """What can be told from the archive alone, and the samples of the moment where `present` gives them."""
    station, wiring = settings.station, settings.wiring
    patience = max((device.timeout for device in settings.devices.values() if device.driver == "file"), default=0)

    def module(name: str) -> dict[str, Any]:
        results = record.modules.get(name) if record else None
        return {
            "name": name,
            "limit": settings.overheat_band(name)[0],
            "temperature_model": settings.modules[name].temperature_model,
            "now": {
                quantity: tidy(present(wiring.modules[name].get(quantity))) for quantity in ("temp_module", "p_mp")
            },
            "record": {key: tidy(results[key][-1]) if results else None for key in RESULTS},
            "flags": flag_words(results["flags"][-1]) if results else "",
        }

    return {
        "station": station.name,
        "time": iso_time(now, station.zone),
        "record_time": iso_time(record.time[-1], station.zone) if record else None,
        "record_interval": station.record_interval,
        "stale": bool(record and now - record.time[-1] > 2 * station.record_interval + patience + GRACE),
        "alerts": [event.payload(station.name, station.zone) for event in firing],
        "weather": {quantity: tidy(present(wiring.weather.get(quantity))) for quantity in WEATHER},
        "modules": [module(name) for name in settings.modules],
        "devices": [],
        "outputs": [],
    }
