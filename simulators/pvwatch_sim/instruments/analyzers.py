"""I-V tracers."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pvwatch_drivers.analyzers.opet import OpetSettings
from pvwatch_sim.instruments.instrument import Instrument

NOISE = 0.0005  # of the short-circuit current


class Analyzer(Instrument):
    output_on = False

    @cached_property
    def _chance(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def sweep(self, volts: NDArray[np.float64]) -> NDArray[np.float64]:
        diode = self.sensors.diode()
        return diode.current(volts) + self._chance.normal(0, NOISE * diode.i_sc + 1e-5, len(volts))


class SourceMeter(Analyzer):
    @cached_property
    def _set(self) -> dict[str, str]:
        return {}

    def answer(self, request: bytes) -> bytes | None:
        command, _, value = request.decode("latin-1").strip("\x03").partition(" ")
        self._set[command] = value
        if command in ("*RST", ":OUTP"):
            self.output_on = value == "ON"
        if command != ":READ?" or not self.output_on:
            return None
        keys = (":SOUR:VOLT:STAR", ":SOUR:VOLT:STOP", ":TRIG:COUN", ":SENS:CURR:PROT")
        start, stop, count, limit = (float(self._set.get(key, 1)) for key in keys)
        volts = np.linspace(start, stop, int(count))
        amperes = np.clip(-self.sweep(volts), -limit, limit)
        return ",".join(f"{number:+.6E}" for number in np.column_stack([volts, amperes]).flat).encode() + b"\r"


class Opet(Analyzer):
    settings: OpetSettings
    mode = 0
    points = 100
    curve: tuple[float, ...] = ()

    def answer(self, request: bytes) -> bytes | None:
        address, _, rest = request.decode("latin-1").partition("#")
        if address != chr(64 + self.settings.unit):
            return None
        command, _, value = rest.partition("\t")
        values = self._execute(command, int(value) if value.isdecimal() else 0)
        if command == "*OPC?" or values is None:
            return b"1\n" if command == "*OPC?" else b"?\n"
        return "\t".join([command, *(f"{number:.6g}" for number in values)]).encode() + b"\n"

    def _execute(self, command: str, value: int) -> list[float] | None:
        match command:
            case "READ?":
                return self._reading()
            case "OUTP":
                self.output_on = bool(value)
            case "LOAD:MODE":
                self.mode = value
            case "IV:POINTS":
                self.points = value
            case "IV:MEAS" if self.output_on:
                volts = max(self.sensors.diode().v_oc, 0.01) * np.sin(np.linspace(0, math.pi / 2, self.points))
                self.curve = tuple(np.column_stack([volts, self.sweep(volts)]).flat)
                return [40]
            case "IV:MEAS":
                return [0]
            case "IV:DATA?":
                return [0, *self.curve]
            case _:
                return None
        return [value]

    def _reading(self) -> list[float]:
        raw, diode = self.sensors.measure(), self.sensors.diode()
        tracking = self.output_on and self.mode == 5
        volts, amperes = (diode.p_mp / diode.i_mp, diode.i_mp) if tracking else (diode.v_oc, 0.0)
        if not math.isnan(power := raw.get("power", math.nan)) and tracking:
            amperes = power / volts
        status = self.output_on | math.isnan(raw.get("voltage", 0)) << 2 | math.isnan(raw.get("current", 0)) << 3
        rtd = [raw["temp_module"]] if math.isfinite(raw.get("temp_module", math.nan)) else []
        return [status, volts, amperes, 120, 4.9, 35, 36, *rtd]
