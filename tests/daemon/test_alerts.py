import pytest

from pvwatch.alerts.board import Board
from pvwatch.alerts.samples import Offline, Overheat


def overheat(samples, *, before=()):
    """The events that one sample a second raises, None being a sample that is missing."""
    events = []
    board = Board(events.append, before)
    rule = Overheat(board=board, module="poly", limit=75, clear=72, hold=3, sample_interval=1)
    for second, temperature in enumerate(samples):
        if temperature is not None:
            rule.judge(temperature, time=second, elapsed=second)
    return events


@pytest.mark.parametrize(
    ("samples", "expected"),
    [
        pytest.param([76] * 9, [(3, "firing")], id="once, after the hold"),
        pytest.param([75] * 9, [], id="at the limit"),
        pytest.param([90, 90, 90, 70] * 3, [], id="spikes"),
        pytest.param([76] * 4 + [73] * 9, [(3, "firing")], id="within the hysteresis"),
        pytest.param([76] * 4 + [72] * 4, [(3, "firing"), (7, "cleared")], id="cooled"),
        pytest.param([76] * 4 + [0] + [76] * 4, [(3, "firing")], id="one false low"),
        pytest.param([76] * 4 + [None] * 60, [(3, "firing")], id="the sensor dies"),
        pytest.param([76, None] * 3, [(4, "firing")], id="a flaky sensor"),
        pytest.param([76, *[None] * 60, 76], [], id="two samples far apart"),
    ],
)
def test_overheat(samples, expected):
    assert [(event.time, event.state) for event in overheat(samples)] == expected


def test_a_restart_neither_repeats_nor_forgets_an_alert():
    (fired,) = overheat([80] * 4)
    (cleared,) = overheat([80] * 5 + [60] * 5, before=[fired])
    assert (cleared.state, cleared.value, cleared.limit) == ("cleared", 60, 75)
    assert cleared.id > fired.id


def test_an_alert_for_a_module_that_is_gone_is_cleared():
    board = Board(lambda _: None, overheat([80] * 4))
    board.retire({("overheat", "poly")}, time=10)
    assert board.firing
    board.retire(set(), time=10)
    assert not board.firing


def test_a_device_is_offline_after_the_hold_and_back_at_its_first_answer():
    events = []
    rule = Offline(board=Board(events.append), device="logger", hold=10)
    for second in range(40):
        if second in (5, 30, 31):
            rule.answered(time=second)
        else:
            rule.failed("no answer", time=second, elapsed=second)
    assert [(event.time, event.state) for event in events] == [(16, "firing"), (30, "cleared")]
