import asyncio

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvwatch_drivers.catalog import device_settings
from pvwatch_drivers.channels import Void
from pvwatch_drivers.text.transport import LONGEST_LINE
from tests.drivers.wire import reading, scripted

parse = device_settings({"driver": "nmea", "port": "x"}).parse
METRES = "$IIMWV,074,T,05.85,M,A*2D"


@pytest.mark.parametrize(
    ("sentence", "expected"),
    [
        ("$IIMWV,336,R,13.41,N,A*22", {"wind_speed": 6.8987, "wind_direction": 336}),
        (METRES, {"wind_speed": 5.85, "wind_direction": 74}),
        ("$IIMWV,074,T,36.00,K,A*26", {"wind_speed": 10, "wind_direction": 74}),
        (
            "$WIMDA,30.2269,I,1.0236,B,17.7,C,,,43.3,,5.0,C,131.5,T,128.6,M,0.8,N,0.4,M*54",
            {"wind_speed": 0.4, "wind_direction": 131.5, "temp_air": 17.7},
        ),
    ],
)
def test_sentences(sentence, expected):
    assert parse(sentence) == pytest.approx(expected, abs=1e-4)


def test_a_sentence_marked_void_gives_no_number():
    assert [type(value) for value in parse("$IIMWV,074,T,05.85,M,V*3A").values()] == [Void, Void]


@given(at=st.integers(1, len(METRES) - 4), byte=st.integers(0, 255))
def test_no_changed_byte_passes_the_checksum(at, byte):
    damaged = METRES[:at] + chr(byte) + METRES[at + 1 :]
    assert (parse(damaged) is None) == (damaged != METRES)


async def test_noise_banners_half_lines_and_floods_are_passed_over(tmp_path):
    async with scripted(tmp_path, list, "tcp") as wire, reading(wire.address, driver="nmea") as read:
        pending = asyncio.create_task(read())
        await asyncio.sleep(0.1)
        wire.say(b"85,M,A*2D\r\nWindSensor v2\r\n\xff\x00$IIMWV,074,T,09.85,M,A*2D\r\n" + b"x" * 300_000)
        await asyncio.sleep(0.3)
        assert len(read.device._port._received) <= LONGEST_LINE + 1
        wire.say(b"\r\n" + METRES[:9].encode())
        await asyncio.sleep(0.05)
        wire.say(METRES[9:].encode() + b"\r\n")
        assert await pending == {"wind_speed": 5.85, "wind_direction": 74}
