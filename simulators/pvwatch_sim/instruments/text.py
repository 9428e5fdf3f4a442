"""Instruments that speak in lines of text."""

import math
import re
from datetime import UTC, datetime

from pvwatch_drivers.files.tail import FileSettings
from pvwatch_drivers.text.adam import AdamSettings
from pvwatch_drivers.text.delimited import DelimitedSettings
from pvwatch_drivers.text.vaisala import VaisalaSettings
from pvwatch_sim.instruments.instrument import Instrument
from pvwatch_sim.instruments.modbus import crc16


def _xor(text: str) -> str:
    checksum = 0
    for byte in text.encode():
        checksum ^= byte
    return f"{checksum:02X}"


def _field(value: float, form: str) -> str:
    return "" if math.isnan(value) else format(value, form)


class Nmea(Instrument):
    def talk(self) -> bytes:
        raw = self.sensors.measure()
        speed, angle = raw.get("wind_speed", 0.0), _field(raw.get("wind_direction", 0.0), "05.1f")
        if "temp_air" in raw or "MWV" not in getattr(self.settings, "sentences", ()):
            air = _field(raw.get("temp_air", math.nan), ".2f")
            body = f"WIMDA,,I,,B,{air},C,,,,,,C,{angle},T,,M,,N,{_field(speed, '.2f')},M"
        else:
            body = f"WIMWV,{angle},R,{_field(speed, '06.2f')},M,{'V' if math.isnan(speed) else 'A'}"
        return f"${body}*{_xor(body)}\r\n".encode()


class WindSonic(Instrument):
    def talk(self) -> bytes:
        raw = self.sensors.measure()
        speed, angle = raw.get("wind_speed", 0.0), raw.get("wind_direction", 0.0)
        if math.isnan(speed + angle):
            body = "Q,,,M,04,"
        else:
            body = f"Q,{f'{round(angle) % 360:03}' if speed >= 0.05 else ''},{speed:06.2f},M,00,"
        return f"\x02{body}\x03{_xor(body)}\r\n".encode()


class Vaisala(Instrument):
    settings: VaisalaSettings

    def talk(self) -> bytes:
        return self._message("1", self.settings.checksum) + self._message("2", self.settings.checksum)

    def answer(self, request: bytes) -> bytes | None:
        found = re.fullmatch(f"{self.settings.unit}(?:R([12])|r([12])...)", request.decode("latin-1"))
        return self._message(found[1] or found[2], bool(found[2])) if found else None

    def _message(self, number: str, with_crc: bool) -> bytes:
        raw = self.sensors.measure()
        wind = [("Dm", "wind_direction", "03.0f", "D"), ("Sm", "wind_speed", ".1f", "M")]
        air = [("Ta", "temp_air", ".1f", "C"), ("Ua", "humidity", ".1f", "P"), ("Pa", "pressure", ".1f", "H")]
        text = f"{self.settings.unit}{'r' if with_crc else 'R'}{number}"
        for key, channel, form, unit in wind if number == "1" else air:
            value = raw.get(channel, math.nan)
            text += f",{key}=4.0#" if math.isnan(value) else f",{key}={value:{form}}{unit}"
        crc = crc16(text.encode(), start=0)
        tail = bytes([0x40 | crc >> 12, 0x40 | crc >> 6 & 63, 0x40 | crc & 63]) if with_crc else b""
        return text.encode() + tail + b"\r\n"


class Adam(Instrument):
    settings: AdamSettings

    def answer(self, request: bytes) -> bytes | None:
        address = f"{self.settings.unit:02X}"
        command = request.decode("latin-1")[: -2 if self.settings.checksum else None]
        if command[1:3] != address:
            return None
        raw = self.sensors.measure()
        values = [raw.get(f"ch{index}", 0.0) for index in range(8)]
        if command == f"#{address}":
            reply = ">" + "".join(f"{value:+.5f}"[:7] if abs(value) < 9999 else "+9999" for value in values)
        elif command == f"${address}B":
            reply = f"!{address}{sum(math.isnan(value) << bit for bit, value in enumerate(values)):02X}"
        else:
            reply = f"?{address}"
        return f"{reply}{f'{sum(reply.encode()) & 255:02X}' if self.settings.checksum else ''}\r".encode()


class Logger(Instrument):
    settings: DelimitedSettings

    def take_request(self, received: bytearray) -> bytes | None:
        poll = (self.settings.poll or "\n").encode()
        if poll.endswith((b"\r", b"\n")):
            return super().take_request(received)
        if poll not in received:
            return None
        del received[: received.index(poll) + len(poll)]
        return poll

    def answer(self, request: bytes) -> bytes | None:
        return self.talk() if self.settings.poll and request.strip() == self.settings.poll.encode().strip() else None

    def talk(self) -> bytes:
        settings = self.settings
        cells = ["0"] * settings.columns
        for name, value in self.sensors.measure().items():
            cells[settings.channels[name].column] = f"{value:.6g}".upper().replace(".", settings.decimal)
        line = settings.prefix + settings.delimiter.join(cells)
        return f"{line}{'*' + _xor(line.removeprefix('$')) if settings.checksum else ''}\r\n".encode()


class FileWriter(Instrument):
    """A Campbell logger's TOA5 file."""

    settings: FileSettings

    def header(self) -> bytes:
        names = [channel.column or name for name, channel in self.settings.channels.items()]
        return (
            _quoted(["TOA5", "simulated", "CR1000"])
            + _quoted(["TIMESTAMP", *names])
            + _quoted(["TS"] + [""] * len(names))
        )

    def talk(self) -> bytes:
        stamp = datetime.fromtimestamp(self.sensors.now(), UTC).isoformat(" ", "milliseconds")
        return _quoted([stamp, *(f"{value:.6g}".upper() for value in self.sensors.measure().values())])


def _quoted(cells: list[str]) -> bytes:
    return (",".join('"' + cell.replace('"', '""') + '"' for cell in cells) + "\r\n").encode()
