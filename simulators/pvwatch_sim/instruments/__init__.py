"""Each driver's counterpart: an instrument that turns raw values into its protocol's bytes."""

from pvwatch_sim.instruments.instrument import Instrument
from pvwatch_sim.instruments.modbus import ModbusInstrument
from pvwatch_sim.instruments.text import Nmea

INSTRUMENTS: dict[str, type[Instrument]] = {
    "modbus": ModbusInstrument,
    "nmea": Nmea,
}
