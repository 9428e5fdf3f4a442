import math

import pytest

from pvwatch_drivers import sensors
from pvwatch_drivers.catalog import device_settings
from pvwatch_drivers.channels import Channel, Void, convert

NIST_TYPE_T = {-100: -3.379, -40: -1.475, -10: -0.383, 0: 0.0, 25: 0.992, 60: 2.468, 100: 4.279, 200: 9.288}
IEC_60751 = {-200: 18.52, -100: 60.26, -40: 84.27, 0: 100.0, 20: 107.79, 80: 130.90, 200: 175.86}


@pytest.mark.parametrize(("celsius", "millivolts"), NIST_TYPE_T.items())
def test_type_t_follows_nist(celsius, millivolts):
    assert sensors.type_t(millivolts=millivolts, cold_junction=0) == pytest.approx(celsius, abs=0.02)


def test_cold_junction_is_compensated_in_millivolts_not_degrees():
    assert sensors.type_t(millivolts=1.044, cold_junction=25) == pytest.approx(50.0, abs=0.02)


@pytest.mark.parametrize(("celsius", "ohms"), IEC_60751.items())
@pytest.mark.parametrize(("sensor", "factor"), [("pt100", 1), ("pt1000", 10)])
def test_platinum_follows_iec_60751(celsius, ohms, sensor, factor):
    assert Channel(sensor=sensor).convert(ohms * factor + 1e-3, {}) == pytest.approx(celsius, abs=0.02)


def test_scale_and_offset_come_before_the_sensor_and_calibration_after():
    calibration = {"gain": 1.02, "offset": -3}
    channel = Channel(scale=0.001, offset=0.1, sensor="thermopile", sensitivity=5.1, calibration=calibration)
    assert channel.convert(5000.0, {}) == pytest.approx(1017)


@pytest.mark.parametrize(
    ("keys", "raw"),
    [
        ({"sensor": "pt100"}, 0.0),
        ({"sensor": "pt100"}, 655.35),
        ({"invalid": [65535], "scale": 0.1}, 65535.0),
        ({}, math.nan),
        ({}, -math.inf),
        ({"quantity": "temp_air"}, 85.0),
        ({"range": [0, 10]}, 10.5),
    ],
)
def test_what_no_sensor_gives_is_void(keys, raw):
    assert isinstance(Channel(**keys).convert(raw, {}), Void)


@pytest.mark.parametrize(("junction", "expected"), [(25.0, 50.0), (300.0, None), (math.nan, None)])
def test_a_thermocouple_is_only_as_good_as_its_cold_junction(junction, expected):
    channels = {"back": {"address": 0, "sensor": "type-t", "cold_junction": "panel"}, "panel": {"address": 1}}
    settings = device_settings({"driver": "modbus", "port": "x", "channels": channels})
    back = convert(settings.channels, {"back": 1.044, "panel": junction})["back"]
    assert back == pytest.approx(expected, abs=0.02) if expected else isinstance(back, Void)
