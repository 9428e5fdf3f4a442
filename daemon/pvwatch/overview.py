"""The running state at a glance, as plain data."""

from typing import Any

from pvwatch.daemon import Daemon
from pvwatch.records import RESULTS, WEATHER, flag_words, iso_time, tidy


def overview(daemon: Daemon) -> dict[str, Any]:
    settings, record = daemon.settings, daemon.recorder.latest
    station = settings.station

    def sample(channel: str | None) -> float | None:
        return tidy(daemon.sampler.present(channel))

    def module(name: str) -> dict[str, Any]:
        results = record.modules.get(name) if record else None
        return {
            "name": name,
            "limit": settings.overheat_band(name)[0],
            "now": {
                quantity: sample(settings.wiring.modules[name].get(quantity)) for quantity in ("temp_module", "p_mp")
            },
            "record": {key: tidy(results[key][-1]) if results else None for key in RESULTS},
            "flags": flag_words(results["flags"][-1]) if results else "",
        }

    return {
        "station": station.name,
        "time": iso_time(daemon.clock.now(), station.zone),
        "record_time": iso_time(record.time[-1], station.zone) if record else None,
        "alerts": [event.payload(station.name, station.zone) for event in daemon.board.firing],
        "weather": {quantity: sample(settings.wiring.weather.get(quantity)) for quantity in WEATHER},
        "modules": [module(name) for name in settings.modules],
        "devices": [{"name": name, "error": daemon.sampler.errors.get(name)} for name in settings.devices],
        "outputs": [
            {"name": each.output.name, "backlog": each.backlog(), "error": each.error} for each in daemon.followers
        ],
    }
