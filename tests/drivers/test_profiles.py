"""Each profile against its instrument's published frame, or the register values that its manual gives."""

import struct

import pytest

from pvwatch_drivers.catalog import device_settings
from pvwatch_drivers.channels import Void
from pvwatch_drivers.errors import Refused
from pvwatch_drivers.schema import Mistake
from tests.drivers.test_modbus import KIPP_REPLY, rtu
from tests.drivers.wire import reading, scripted


def unit_with(function, registers):
    def script(request):
        unit, asked, address, count = struct.unpack(">BBHH", request[:6])
        wanted = range(address, address + count)
        if asked != function or any(each not in registers for each in wanted):
            return [(0, rtu(unit, asked | 0x80, 2))]
        return [(0, rtu(unit, asked, 2 * count, *b"".join((registers[each] & 0xFFFF).to_bytes(2) for each in wanted)))]

    return script


def from_frame(frame, start):
    return dict(enumerate(struct.unpack(f">{frame[2] // 2}H", frame[3:-2]), start))


async def read_once(folder, function, registers, **table):
    async with scripted(folder, unit_with(function, registers)) as wire, reading(wire.address, **table) as read:
        return {name: None if isinstance(value, Void) else value for name, value in (await read()).items()}


KIPP = from_frame(KIPP_REPLY, 2)
PZEM = from_frame(bytes.fromhex("01 04 10 05 40 00 0A 00 0D 00 00 00 02 00 00 00 00 00 00 D6 29"), 0)
SR05 = from_frame(bytes.fromhex("40 03 08 00 40 00 05 00 01 7C 4F 79 DA"), 0) | {6: -1250}
IMT = dict(enumerate([8123, 0, 0, 0, 0, 0, 0, -52, 0]))
LUFFT = {10: 433, 14: 10236, 18: 3599, 27: 32767, 31: 65535, 42: 65535}


@pytest.mark.parametrize(
    ("profile", "function", "registers", "expected"),
    [
        ("kipp-zonen-smp", 4, KIPP, {"irradiance": 997, "temp_body": 24.8}),
        ("kipp-zonen-smp", 4, KIPP | {4: 1}, {"irradiance": 99.7, "temp_body": 24.8}),
        ("kipp-zonen-smp", 4, KIPP | {4: -1, 5: 99}, {"irradiance": 990, "temp_body": 24.8}),
        ("kipp-zonen-smp", 4, KIPP | {3: 2}, {"irradiance": None, "temp_body": 24.8}),
        ("hukseflux-sr05", 3, SR05, {"irradiance": 973.59, "temp_body": -12.5}),
        ("eko-ms80s", 3, {2: 0x4145, 3: 0x851E}, {"irradiance": 12.345}),
        ("imt-si-rs485", 4, IMT, {"irradiance": 812.3, "temp_cell": -5.2}),
        ("pzem-017", 4, PZEM, {"voltage": 13.44, "current": 0.1, "power": 1.3}),
        (
            "lufft-ws",
            4,
            LUFFT,
            {"humidity": 43.3, "pressure": 1023.6, "wind_direction": 359.9, "temp_air": -0.1}
            | {"irradiance": None, "wind_speed": None},
        ),
    ],
)
async def test_profile(tmp_path, profile, function, registers, expected):
    assert await read_once(tmp_path, function, registers, profile=profile) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("profile", "words", "expected"),
    [("adam-4118", [4096, -1638, 32767], [50.0, -19.995, None]), ("pta8d08", [253, -105, 32767], [25.3, -10.5, None])],
)
async def test_input_modules(tmp_path, profile, words, expected):
    found = await read_once(tmp_path, 3, dict(enumerate(words)), profile=profile, pick=["ch0", "ch1", "ch2"])
    assert list(found.values()) == pytest.approx(expected, abs=0.002)


async def test_a_station_picks_and_calibrates(tmp_path):
    table = {"pick": ["wind_speed"], "channels": {"irradiance": {"calibration": {"gain": 1.1, "offset": -3}}}}
    found = await read_once(tmp_path, 4, IMT | {3: 25}, profile="imt-si-rs485", **table)
    assert found == pytest.approx({"irradiance": 890.53, "wind_speed": 2.5})


def test_a_mistake_in_a_users_profile_is_told_as_its_own(tmp_path):
    (tmp_path / "mine.toml").write_text("[channels]\nsun = { adress = 1 }")
    with pytest.raises(Mistake, match=r'in mine.toml: channels.sun.adress: unknown key. Did you mean "address"'):
        device_settings({"profile": "mine.toml", "port": "x"}, folder=tmp_path)


def sunspec(base, common, *models):
    words = [0x5375, 0x6E53]
    for model in ({0: 1, 1: common}, *models, {0: 0xFFFF, 1: 0}):
        words += [model.get(offset, 0) for offset in range(model[1] + 2)]
    return dict(enumerate(words, base))


INVERTER = {0: 103, 1: 50, 14: -12, 15: 0, 27: 1234, 28: -2, 29: 4123, 30: -1, 31: 509, 32: 1}


@pytest.mark.parametrize(("base", "common"), [(40000, 66), (40000, 65), (0, 66), (50000, 66)])
async def test_sunspec_walks_the_chain_and_applies_scale_factors(tmp_path, base, common):
    registers = sunspec(base, common, {0: 120, 1: 26}, INVERTER, {0: 160, 1: 48, 4: -1, 41: 12345})
    found = await read_once(tmp_path, 3, registers, profile="sunspec", channels={"power2": {}, "power3": {}})
    expected = {"current": 12.34, "voltage": 412.3, "power": 5090, "ac_power": -12, "power2": 1234.5, "power3": None}
    assert found == pytest.approx(expected)


async def test_a_sleeping_inverter_does_not_read_6553_volts(tmp_path):
    asleep = INVERTER | {29: 0xFFFF, 31: 0x8000, 28: 0x8000}
    found = await read_once(tmp_path, 3, sunspec(40000, 66, asleep), driver="sunspec")
    assert found == {"current": None, "voltage": None, "power": None, "ac_power": -12}


async def test_sunspec_models_that_move_are_found_again(tmp_path):
    registers = sunspec(40000, 66, INVERTER)
    async with scripted(tmp_path, unit_with(3, registers)) as wire, reading(wire.address, driver="sunspec") as read:
        await read()
        registers |= sunspec(40000, 66, {0: 120, 1: 26}, INVERTER)
        with pytest.raises(Refused, match="has moved"):
            await read()
        assert (await read())["power"] == 5090
