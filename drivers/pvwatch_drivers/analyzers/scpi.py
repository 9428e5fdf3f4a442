"""The `scpi` driver: a voltage sweep on a Keithley 2400-style source meter."""

import asyncio
import contextlib
from typing import Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from pvwatch_drivers.analyzers.tracer import Curve, TracerSettings
from pvwatch_drivers.channels import Readings
from pvwatch_drivers.device import Device
from pvwatch_drivers.errors import DeviceError
from pvwatch_drivers.port import Port
from pvwatch_drivers.schema import Duration, Mistake
from pvwatch_drivers.text.transport import NUMBER, take_line

CANCEL = "\x03"
NOT_MEASURED = 9.9e37  # or more: an overflow, or a quantity that is switched off
PER_POINT = 0.1  # seconds that a point may take to measure
POINT_SIZE = 28  # bytes


class ScpiSettings(TracerSettings):
    # No default can be safe for every module, so these two are required.
    v_stop: PositiveFloat
    current_limit: PositiveFloat
    v_start: float = 0.0
    points: int = Field(default=100, ge=10, le=2500)
    delay: Duration = 0.0
    four_wire: bool = False
    terminator: Literal["\r", "\n", "\r\n"] = "\r"

    @model_validator(mode="after")
    def _upwards(self) -> Self:
        if self.v_start >= self.v_stop:
            raise Mistake("must be below v_stop. Sweep from 0 to a little past the module's coldest Voc.", "v_start")
        return self

    def build(self, port: Port) -> Device:
        return SourceMeter(self, port)


class SourceMeter:
    def __init__(self, settings: ScpiSettings, port: Port) -> None:
        self._settings = settings
        self._port = port

    async def read(self) -> Readings:
        return {}

    async def trace(self) -> Curve:
        settings = self._settings
        sweep = self._commands(
            "*RST",
            ":SOUR:FUNC VOLT",
            ':SENS:FUNC "CURR"',
            f":SENS:CURR:PROT {settings.current_limit:g}",
            ":FORM:ELEM VOLT,CURR",
            *([":SYST:RSEN ON"] if settings.four_wire else []),
            f":SOUR:VOLT:STAR {settings.v_start:g}",
            f":SOUR:VOLT:STOP {settings.v_stop:g}",
            f":SOUR:SWE:POIN {settings.points}",
            ":SOUR:VOLT:MODE SWE",
            ":SOUR:SWE:SPAC LIN",
            f":SOUR:DEL {settings.delay:g}",
            f":TRIG:COUN {settings.points}",
            ":OUTP ON",
            ":READ?",
        )
        per_point = PER_POINT + settings.delay + POINT_SIZE * settings.line.byte_time
        timeout = settings.timeout + settings.points * per_point
        try:
            # The port is not held for a late reply: the sweep is cancelled instead, and the output must not wait.
            curve = await self._port.exchange(sweep, self._find_curve, timeout=timeout, hold=False)
            await self._switch_off()
        except BaseException:
            with contextlib.suppress(DeviceError):  # out of reach: the next try begins with a reset, which does it
                await self._switch_off(CANCEL)
            raise
        return curve

    async def _switch_off(self, *first: str) -> None:
        await self._port.tell(self._commands(*first, ":OUTP OFF"))
        await asyncio.sleep(0.05)  # for the bytes to leave before the port may be closed

    def _commands(self, *commands: str) -> bytes:
        return "".join(command + self._settings.terminator for command in commands).encode()

    def _find_curve(self, received: bytearray) -> Curve | None:
        settings = self._settings
        while (line := take_line(received)) is not None:
            cells = [cell.strip() for cell in line.split(",")]
            # An instrument that ignores :FORM:ELEM sends five numbers a point.
            if len(cells) in (2 * settings.points, 5 * settings.points) and all(map(NUMBER.fullmatch, cells)):
                table = np.array(cells, float).reshape(settings.points, -1)[:, :2]
                volts, amperes = np.where(np.abs(table) < NOT_MEASURED, table, np.nan).T
                limited = np.abs(amperes[: settings.points // 10]) >= 0.995 * settings.current_limit
                return Curve(volts, amperes, "the current is at current_limit" if limited.any() else None)
        return None
