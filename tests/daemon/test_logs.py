import logging

from pvwatch.logs import Throttle


def test_a_lasting_fault_is_logged_a_few_times_an_hour_and_hides_no_other():
    now = 0
    throttle = Throttle(lambda: now)

    def passes(message):
        return throttle.filter(logging.makeLogRecord({"msg": message}))

    assert sum(passes(f"logger.ch1: {reading / 7} is outside the range") for reading in range(1000)) == 5
    assert passes("logger.ch2: 1.5 is outside the range")
    now = 3600
    assert passes("logger.ch1: 1.5 is outside the range")
