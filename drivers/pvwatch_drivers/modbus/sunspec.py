"""The `sunspec` driver: an inverter, whose registers are found by walking its chain of models."""

import struct
from collections import deque
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

from pvwatch_drivers.channels import Reading, Readings, Void
from pvwatch_drivers.device import Device
from pvwatch_drivers.errors import DeviceError, NoAnswer, Refused
from pvwatch_drivers.modbus.device import UnitSettings, read_size
from pvwatch_drivers.port import Port

BASES = (40000, 0, 50000)
END = 0xFFFF
LONGEST_CHAIN = 100
INVERTER, TRACKERS = (101, 102, 103), (160,)


class Point(NamedTuple):
    """Offsets count from the model's ID register."""

    models: tuple[int, ...]
    offset: int
    scale_at: int
    quantity: str
    signed: bool = False


POINTS = {
    "current": Point(INVERTER, 27, 28, "current"),
    "voltage": Point(INVERTER, 29, 30, "voltage"),
    "power": Point(INVERTER, 31, 32, "power", signed=True),
    "ac_power": Point(INVERTER, 14, 15, "power", signed=True),
} | {
    f"{quantity}{tracker + 1}": Point(TRACKERS, 10 + 20 * tracker + offset, scale_at, quantity)
    for tracker in range(6)
    for quantity, offset, scale_at in [("current", 9, 2), ("voltage", 10, 3), ("power", 11, 4)]
}


class SunSpecSettings(UnitSettings):
    own_channels: ClassVar[Mapping[str, Mapping[str, object]]] = {
        name: {"quantity": point.quantity, "optional": point.models == TRACKERS} for name, point in POINTS.items()
    }

    @property
    def reads(self) -> dict[tuple[int, ...], int]:
        """How many registers of each model the channels need."""
        counts: dict[tuple[int, ...], int] = {}
        for point in map(POINTS.__getitem__, self.channels):
            counts[point.models] = max(counts.get(point.models, 0), point.offset + 1, point.scale_at + 1)
        return counts

    @property
    def traffic(self) -> list[int]:
        return [read_size(count) for count in self.reads.values()]

    def build(self, port: Port) -> Device:
        return SunSpecDevice(self, port)


class SunSpecDevice:
    def __init__(self, settings: SunSpecSettings, port: Port) -> None:
        self._settings = settings
        self._port = port
        self._bases = deque(BASES)
        self._chain: dict[int, tuple[int, int]] = {}  # each model's address and length

    async def read(self) -> Readings:
        try:
            self._chain = self._chain or await self._walk()
            found = {models: await self._model(models, count) for models, count in self._settings.reads.items()}
        except DeviceError:
            self._chain = {}  # it may come back with other firmware, and its models elsewhere
            raise
        return {name: _value(POINTS[name], found[POINTS[name].models]) for name in self._settings.channels}

    async def _model(self, models: tuple[int, ...], count: int) -> tuple[int, ...]:
        """Values and scale factors come in one reply, since the factors can change."""
        for model in self._chain.keys() & models:
            address, length = self._chain[model]
            words = await self._words(address, min(count, length + 2))
            if words[:2] != (model, length):
                raise Refused(f"SunSpec model {model} has moved")
            return words
        return ()

    async def _walk(self) -> dict[int, tuple[int, int]]:
        address = await self._find_base() + 2
        chain: dict[int, tuple[int, int]] = {}
        for _ in range(LONGEST_CHAIN):
            try:
                model, length = await self._words(address, 2)
            except Refused:
                break  # some inverters end the chain without a marker
            if model in (END, 0) or address + 2 + length > 0xFFFE:
                break
            chain.setdefault(model, (address, length))
            address += 2 + length
        if chain.keys().isdisjoint(INVERTER + TRACKERS):
            raise Refused(f"no SunSpec inverter model among {sorted(chain)}: set the inverter to integers, not floats")
        return chain

    async def _find_base(self) -> int:
        for _ in BASES:
            try:
                if await self._words(self._bases[0], 2) == (0x5375, 0x6E53):  # "SunS"
                    return self._bases[0]
            except Refused:
                pass
            except NoAnswer:
                self._bases.rotate(-1)  # one silence a try is all that the bus should pay
                raise
            self._bases.rotate(-1)
        raise Refused("no SunSpec marker at register 40000, 0 or 50000")

    async def _words(self, address: int, count: int) -> tuple[int, ...]:
        return struct.unpack(f">{count}H", await self._settings.read_registers(self._port, "holding", address, count))


def _value(point: Point, words: tuple[int, ...]) -> Reading:
    if max(point.offset, point.scale_at) >= len(words):
        return Void("the inverter has no such point")
    raw, exponent = words[point.offset], _signed(words[point.scale_at])
    if raw == (0x8000 if point.signed else 0xFFFF) or abs(exponent) > 10:
        return Void("not implemented, or the inverter is asleep")
    return float((_signed(raw) if point.signed else raw) * 10.0**exponent)


def _signed(word: int) -> int:
    return word - 0x10000 if word & 0x8000 else word
