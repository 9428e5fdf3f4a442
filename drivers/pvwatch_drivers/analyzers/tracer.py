"""What a tracer adds to the contract of a device."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from pvwatch_drivers.device import DeviceSettings
from pvwatch_drivers.schema import Interval

Floats = NDArray[np.float64]

#: The channels to which each trace gives a sample, and their quantities.
FIGURES = {"i_sc": "i_sc", "v_oc": "v_oc", "p_mp": "p_mp", "i_mp": "current", "v_mp": "voltage", "fill_factor": "ratio"}


@dataclass(frozen=True)
class Curve:
    """As the instrument gave it, in V and A."""

    voltage: Floats
    current: Floats
    #: Why no figure may be taken from it, if so.
    flaw: str | None = None


@runtime_checkable
class Tracer(Protocol):
    async def trace(self) -> Curve:
        """Raises DeviceError. However it ends, the instrument's output is left as it should rest."""


class TracerSettings(DeviceSettings):
    """The device that it builds is a Tracer as well."""

    own_channels: ClassVar[Mapping[str, Mapping[str, object]]] = {
        name: {"quantity": quantity} for name, quantity in FIGURES.items()
    }

    trace_interval: Interval = 300.0

    @property
    def sampled(self) -> bool:
        return any(name not in FIGURES for name in self.channels)

    def interval(self, channel: str) -> float:
        return self.trace_interval if channel in FIGURES else self.sample_interval
