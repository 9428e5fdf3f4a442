import math

import numpy as np
import pandas as pd
import pvlib
import pytest

from pvwatch_sim.faults import Fault, Faults
from pvwatch_sim.panel import Panel
from pvwatch_sim.rooftop import Playback, Rooftop, Signal
from pvwatch_sim.sky import Sky
from tests.rig import NOON


def day(seed, quantity):
    rooftop = Rooftop(Sky(seed=seed), {"poly": Panel()}, Faults(lambda: NOON))
    return np.array([rooftop.value(Signal(quantity, "poly"), NOON + 60 * minute) for minute in range(-720, 720)])


def test_the_seed_decides_the_weather():
    assert np.array_equal(day(1, "poa_global"), day(1, "poa_global"))
    assert not np.allclose(day(1, "poa_global"), day(2, "poa_global"), atol=50)


def test_the_module_lags_the_sun_and_stays_near_a_published_model():
    sun, air, wind, module = (day(2, name) for name in ("poa_global", "temp_air", "wind_speed", "temp_module"))
    steady = pvlib.temperature.faiman(sun, air, wind)
    lagging = pd.Series(steady).ewm(alpha=1 / 6).mean()
    assert np.std(np.diff(lagging - module)) < np.std(np.diff(steady - module)) / 3
    assert np.abs(steady - module).mean() < 4
    assert abs(sun[0]) < 5 < 800 < sun.max()


def test_the_diode_has_its_datasheet_values_at_standard_conditions():
    diode = Panel().diode(1000, 25)
    volts = np.linspace(0, 21.7, 2000)
    amperes = diode.current(volts)
    assert (amperes[0], amperes[-1], (volts * amperes).max()) == pytest.approx((8.18, 0, 130), abs=0.02)


def test_a_hot_spell_keeps_to_its_schedule():
    rooftop = Rooftop(Sky(), {"poly": Panel()}, Faults(lambda: NOON, [Fault.parse("hot:poly@10s+1min")]))
    temperatures = [rooftop.value(Signal("temp_module", "poly"), NOON + second) for second in range(100)]
    assert max(temperatures[:10]) < 70 < 85 < temperatures[60]
    assert temperatures[99] < 70


def test_a_played_row_holds_for_the_step_that_it_ends_and_a_gap_stays_one(tmp_path):
    rows = [f"1970-01-01T00:0{minute}:00Z,{value}" for minute, value in [(1, 10), (2, 20), (3, ""), (6, 60)]]
    (tmp_path / "day.csv").write_text("\n".join(["time,temp_air", *rows]))
    playback = Playback(tmp_path / "day.csv", None, start=1000)
    played = [playback.value(Signal("temp_air"), 1000 + second) for second in (1, 60, 61, 150, 200, 330, 400)]
    assert played == pytest.approx([10, 10, 20, math.nan, math.nan, 60, math.nan], nan_ok=True)
