import asyncio
import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvwatch_drivers.analyzers.opet import find_reply
from pvwatch_drivers.catalog import device_settings
from pvwatch_drivers.channels import Void
from pvwatch_drivers.errors import NoAnswer, Refused
from tests.drivers.wire import reading, scripted

LOGGER = {"driver": "lines", "columns": 3, "channels": {"a": {"column": 0}, "b": {"column": 2}}}
WINDSONIC, VAISALA, ADAM = ({"driver": name} for name in ("windsonic", "vaisala-wxt", "adam-ascii"))
EIGHT = ">+7.2111+7.2567+7.3125+7.1000+7.4712+7.2555+7.1234+7.5678"
VALUES = {f"ch{index}": float(EIGHT[1 + 7 * index :][:7]) for index in range(8)}
CHECKED = [
    ({"driver": "nmea"}, "$IIMWV,336,R,13.41,N,A*22"),
    (WINDSONIC, "\x02Q,229,002.74,M,00,\x0316"),
    (VAISALA | {"checksum": True}, "0r2,Ta=22.7C,Ua=55.5P,Pa=1004.7H@Fn"),
    (ADAM | {"checksum": True}, f"{EIGHT}{sum(EIGHT.encode()) % 256:02X}"),
    (LOGGER | {"checksum": True, "prefix": "$"}, "$1,2,3*30"),
]


def parsed(table, line):
    readings = device_settings({"port": "x"} | table).parse(line)
    return readings and {name: None if isinstance(value, Void) else value for name, value in readings.items()}


@pytest.mark.parametrize(
    ("table", "line", "expected"),
    [
        (WINDSONIC, "\x02Q,229,002.74,M,00,\x0316", {"wind_speed": 2.74, "wind_direction": 229}),
        (WINDSONIC, "\x02Q,,000.04,M,00,\x032A", {"wind_speed": 0.04}),
        (WINDSONIC, "\x02Q,229,002.74,N,00,\x0315", {"wind_speed": 1.4096, "wind_direction": 229}),
        (WINDSONIC, "\x02Q,229,002.74,M,04,\x0312", {"wind_speed": None, "wind_direction": None}),
        (WINDSONIC, "\x02Q,+001.59,-002.74,M,00,\x032D", None),
        (VAISALA, "0R1,Dn=236D,Dm=283D,Dx=031D,Sn=0.0M,Sm=1.0M,Sx=2.2M", {"wind_speed": 1, "wind_direction": 283}),
        (VAISALA, "0R2,Ta=23.6C,Ua=14.2P,Pa=1026.6H", {"temp_air": 23.6, "humidity": 14.2, "pressure": 1026.6}),
        (VAISALA, "0r2,Ta=22.7C,Ua=55.5P,Pa=1004.7H@Fn", {"temp_air": 22.7, "humidity": 55.5, "pressure": 1004.7}),
        (VAISALA, "0R0,Sm=36.0K,Ta=-4.0F,Pa=760.0M", {"wind_speed": 10, "temp_air": -20, "pressure": 1013.25}),
        (VAISALA, "0R1,Dm=28,Sm=4.0#", {"wind_speed": None, "wind_direction": None}),
        (VAISALA, "1R2,Ta=23.6C", None),
        (VAISALA | {"checksum": True}, "0R2,Ta=23.6C", None),
        (ADAM, EIGHT, VALUES),
        (ADAM, EIGHT.replace("+7.2111", "+9999").replace("+7.2567", "-0000"), VALUES | {"ch0": None, "ch1": None}),
        (ADAM, EIGHT.replace("+7.3", "7.3"), None),
        (ADAM, EIGHT.replace("7.3125", "7.325"), None),
        (LOGGER, "1.5,x,-2e1", {"a": 1.5, "b": -20}),
        (LOGGER, '"NAN",x,1_0', {"a": None, "b": None}),
        (LOGGER, "5,x", None),
        (LOGGER, "sun,air,wind", None),
        (LOGGER | {"delimiter": ";", "decimal": ",", "prefix": "D:"}, "D:1,5; 0; 2,5", {"a": 1.5, "b": 2.5}),
        (LOGGER | {"delimiter": " "}, " 1   2\t3", {"a": 1, "b": 3}),
    ],
)
def test_lines(table, line, expected):
    assert parsed(table, line) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("table", "line"), CHECKED)
@given(data=st.data())
def test_no_changed_byte_passes_a_checksum(table, line, data):
    at, byte = data.draw(st.integers(0, len(line) - 1)), data.draw(st.integers(0, 255))
    assert parsed(table, line)
    assert parsed(table, line[:at] + chr(byte) + line[at + 1 :]) in (None, parsed(table, line))


@pytest.mark.parametrize(("table", "line"), [*CHECKED, (ADAM, EIGHT), (LOGGER, "1,2,3"), (VAISALA, "0R1,Sm=1.0M")])
@given(noise=st.binary(max_size=40), cut=st.integers(0, 40), resume=st.integers(0, 40))
def test_no_bytes_crash_a_parser(table, line, noise, cut, resume):
    readings = parsed(table, line[:cut] + noise.decode("latin-1") + line[resume:]) or {}
    assert all(value is None or isinstance(value, float) for value in readings.values())


@given(st.binary(max_size=60))
def test_no_bytes_crash_the_opet_parser(noise):
    with contextlib.suppress(Refused):
        assert find_reply("READ?", bytearray(b"READ?\tx" + noise + b"\n")) is None


@pytest.mark.parametrize(
    ("table", "request_", "reply"),
    [
        (VAISALA | {"checksum": True, "pick": ["temp_air"]}, b"0r2Gje\r\n", CHECKED[2][1]),
        (ADAM | {"unit": 5, "checksum": True}, b"#0588\r", CHECKED[3][1]),
        (LOGGER | {"poll": "R\n"}, b"R\n", "1,2,3"),
    ],
)
async def test_polls_are_as_published_and_an_echo_is_no_reply(tmp_path, table, request_, reply):
    async with scripted(tmp_path, lambda asked: [(0, asked + reply.encode() + b"\r")]) as wire:
        async with reading(wire.address, **table) as read:
            assert all(isinstance(value, float) for value in (await read()).values())
    assert wire.requests == [request_]


async def test_an_adam_input_that_has_burnt_out_is_void(tmp_path):
    replies = {b"#01\r": EIGHT.encode() + b"\r", b"$01B\r": b"!0104\r"}
    async with scripted(tmp_path, lambda asked: [(0, replies[asked])]) as wire:
        async with reading(wire.address, **ADAM, burnout=True) as read:
            assert await read() == VALUES | {"ch2": Void("open or out of range")}


async def test_a_late_adam_reply_is_not_taken_for_the_next(tmp_path):
    def script(_):
        return [(0.45, EIGHT.encode() + b"\r")] if len(wire.requests) == 1 else []

    async with scripted(tmp_path, script) as wire, reading(wire.address, **ADAM, timeout="300ms") as read:
        for _ in range(2):
            with pytest.raises(NoAnswer):
                await read()


async def test_the_end_of_a_line_that_began_before_we_listened_is_no_reading(tmp_path):
    async with scripted(tmp_path, list) as wire, reading(wire.address, **LOGGER) as read:
        pending = asyncio.create_task(read())
        await asyncio.sleep(0.1)
        wire.say(b"3.4,0,1\r\n823.4,0,1\r\n")
        assert await pending == {"a": 823.4, "b": 1}
