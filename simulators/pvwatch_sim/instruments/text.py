"""Instruments that speak in lines of text."""

import math

from pvwatch_sim.instruments.instrument import Instrument


def _xor(text: str) -> str:
    checksum = 0
    for byte in text.encode():
        checksum ^= byte
    return f"{checksum:02X}"


def _field(value: float, form: str) -> str:
    return "" if math.isnan(value) else format(value, form)


class Nmea(Instrument):
    def talk(self) -> bytes:
        raw = self.measure()
        speed, angle = raw.get("wind_speed", 0.0), _field(raw.get("wind_direction", 0.0), "05.1f")
        if "temp_air" in raw or "MWV" not in getattr(self.settings, "sentences", ()):
            air = _field(raw.get("temp_air", math.nan), ".2f")
            body = f"WIMDA,,I,,B,{air},C,,,,,,C,{angle},T,,M,,N,{_field(speed, '.2f')},M"
        else:
            body = f"WIMWV,{angle},R,{_field(speed, '06.2f')},M,{'V' if math.isnan(speed) else 'A'}"
        return f"${body}*{_xor(body)}\r\n".encode()
