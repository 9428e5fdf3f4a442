"""The station file as a whole, and the checks that span its tables."""

import zoneinfo
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, tzinfo
from functools import cached_property
from pathlib import Path
from typing import Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from pvwatch.records import MEASURED, WEATHER
from pvwatch.settings.module import Limit, Module
from pvwatch.settings.outputs import InfluxDB, Mqtt
from pvwatch_drivers.channels import Channel
from pvwatch_drivers.device import DeviceSettings
from pvwatch_drivers.port import network_address
from pvwatch_drivers.quantities import QUANTITIES
from pvwatch_drivers.schema import Duration, Interval, Mistake, Name, Section, suggest

HYSTERESIS = 3.0  # K


def time_zone(name: str) -> tzinfo:
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        nearest = [zone for zone in sorted(zoneinfo.available_timezones()) if name.lower()[-6:] in zone.lower()]
        raise ValueError(f'"{name}" is not a time zone. Name one like "{[*nearest, "Europe/Istanbul"][0]}".') from None


class Station(Section):
    name: Name = "roof"
    timezone: str | None = None
    sample_interval: Interval = 1.0
    record_interval: Interval = 60.0
    min_coverage: float = Field(default=0.8, ge=0, le=1)
    data_dir: Path = Path("data")

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        time_zone(name)
        return name

    @field_validator("record_interval")
    @classmethod
    def _divides_an_hour(cls, seconds: float) -> float:
        if seconds % 1 or 3600 % seconds:
            raise ValueError('must be whole seconds that divide an hour, such as "10s", "1min" or "10min".')
        return seconds

    @property
    def zone(self) -> tzinfo:
        return time_zone(self.timezone) if self.timezone else UTC


class Weather(Section):
    poa_global: str | None = None
    temp_air: str | None = None
    wind_speed: str | None = None
    wind_direction: str | None = None
    wind_height: PositiveFloat = 10.0
    wind_shear: float = Field(default=0.3, ge=0, le=1)

    @property
    def wind_to_10m(self) -> float:
        return float((10 / self.wind_height) ** self.wind_shear)


class Overheat(Section):
    limit: Limit = 75.0
    clear: Limit | None = None
    hold: Duration = 10.0

    @model_validator(mode="after")
    def _has_hysteresis(self) -> Self:
        if self.clear is not None and self.clear > self.limit:
            raise Mistake(f"is above the limit of {self.limit:g} °C. Set it a few kelvin below.", "clear")
        return self


class DeviceOffline(Section):
    hold: Duration = 10.0


class Alerts(Section):
    overheat: Overheat = Field(default_factory=Overheat)
    device_offline: DeviceOffline = Field(default_factory=DeviceOffline)


@dataclass(frozen=True)
class Wiring:
    """Which channel gives which quantity."""

    weather: dict[str, str]
    modules: dict[str, dict[str, str]]

    def inputs(self, module: str) -> dict[str, str]:
        return self.weather | self.modules[module]

    def __iter__(self) -> Iterator[tuple[str | None, str, str]]:
        """Module (None for the weather), quantity and channel."""
        for owner, sources in [(None, self.weather), *self.modules.items()]:
            for quantity, channel in sources.items():
                yield owner, quantity, channel


class Settings(Section):
    station: Station = Field(default_factory=Station)
    devices: Mapping[Name, DeviceSettings] = {}
    weather: Weather = Field(default_factory=Weather)
    modules: Mapping[Name, Module] = {}
    alerts: Alerts = Field(default_factory=Alerts)
    influxdb: InfluxDB | None = None
    mqtt: Mqtt | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, device in self.devices.items():
            self._check_device(name, device)
        for module, quantity, reference in self.wiring:
            self._check_reference(reference, quantity, *(("modules", module) if module else ("weather",)), quantity)
        for name in self.modules:
            limit, clear = self.overheat_band(name)
            if clear > limit:
                message = f"is above the module's limit of {limit:g} °C. Set it a few kelvin below."
                raise Mistake(message, "modules", name, "overheat_clear")
        return self

    def _check_device(self, name: str, device: DeviceSettings) -> None:
        if "." in name:
            raise Mistake(
                'a dot parts a device from its channel, so the name cannot hold one. Use "-".', "devices", name
            )
        if device.sample_interval > self.station.record_interval:
            message = "is longer than record_interval, so records would be empty. Shorten it."
            own = device.sample_interval != self.station.sample_interval
            raise Mistake(message, *(("devices", name) if own else ("station",)), "sample_interval")
        first_name, first = next(iter(next(bus for bus in self.buses if name in bus).items()))
        if name == first_name:
            return
        if device.bus_address is None or first.bus_address is None:
            message = f'is also that of "{first_name}", and one of the two has no address. Give each its own port.'
            raise Mistake(message, "devices", name, "port")
        if device.line != first.line and not network_address(device.port):
            clash = f'runs at {device.line}, but "{first_name}" on the same port at {first.line}.'
            raise Mistake(f"{clash} Give both the same baudrate, parity and stopbits.", "devices", name)

    def _check_reference(self, reference: str, quantity: str, *place: str) -> None:
        device, dot, channel = reference.partition(".")
        if not dot:
            raise Mistake(f'should be "device.channel". {suggest(reference, self._declared)}', *place)
        if device not in self.devices:
            raise Mistake(f'there is no device "{device}". {suggest(device, self.devices)}', *place)
        if channel not in (channels := self.devices[device].channels):
            raise Mistake(f'device "{device}" has no channel "{channel}". {suggest(channel, channels)}', *place)
        has, needs = self._declared[reference].unit or self.channels[reference].unit, QUANTITIES[quantity].unit
        if has != needs:
            raise Mistake(f'"{reference}" is in {has}, not {needs}. Name another channel.', *place)

    @cached_property
    def wiring(self) -> Wiring:
        def sources(table: Section, quantities: tuple[str, ...]) -> dict[str, str]:
            return {name: source for name in quantities if (source := getattr(table, name)) is not None}

        modules = {name: sources(module, ("poa_global", *MEASURED)) for name, module in self.modules.items()}
        return Wiring(sources(self.weather, WEATHER), modules)

    @cached_property
    def _declared(self) -> dict[str, Channel]:
        return {
            f"{name}.{channel_name}": channel
            for name, device in self.devices.items()
            for channel_name, channel in device.channels.items()
        }

    @cached_property
    def channels(self) -> dict[str, Channel]:
        """By "device.channel", each with the quantity, and so the plausible range, of what it is used for."""
        uses = {reference: quantity for _, quantity, reference in self.wiring}
        return {
            reference: channel.model_copy(update={"quantity": uses.get(reference, channel.quantity)})
            for reference, channel in self._declared.items()
        }

    def sample_interval(self, channel: str) -> float:
        return self.devices[channel.partition(".")[0]].sample_interval

    def channels_of(self, device: str) -> dict[str, Channel]:
        return {name: self.channels[f"{device}.{name}"] for name in self.devices[device].channels}

    @cached_property
    def buses(self) -> list[dict[str, DeviceSettings]]:
        """The devices, grouped by port. Two paths to one serial device are one port."""
        buses: dict[object, dict[str, DeviceSettings]] = {}
        for name, device in self.devices.items():
            port = device.port if network_address(device.port) else Path(device.port).resolve()
            buses.setdefault(port, {})[name] = device
        return list(buses.values())

    def overheat_band(self, name: str) -> tuple[float, float]:
        """The temperatures at which a module's alert fires and clears. Its own limit keeps the station's hysteresis."""
        module, station = self.modules[name], self.alerts.overheat
        limit = station.limit if module.overheat_limit is None else module.overheat_limit
        hysteresis = HYSTERESIS if station.clear is None else station.limit - station.clear
        return limit, limit - hysteresis if module.overheat_clear is None else module.overheat_clear
