"""The station file."""

from pvwatch.settings.load import load
from pvwatch.settings.module import Module
from pvwatch.settings.outputs import InfluxDB, Mqtt
from pvwatch.settings.station import Settings, Wiring

__all__ = ["InfluxDB", "Module", "Mqtt", "Settings", "Wiring", "load"]
