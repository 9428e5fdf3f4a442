"""How the computer itself is doing."""

import math
import shutil
from pathlib import Path

CPU_TEMPERATURE = Path("/sys/class/thermal/thermal_zone0/temp")
TIME_SYNC = Path("/run/systemd/timesync")
CLOCK_CHIP = Path("/sys/class/rtc/rtc0")


def disk_free(folder: Path) -> float:
    """In bytes."""
    try:
        return shutil.disk_usage(folder).free
    except OSError:
        return math.nan


def cpu_temperature() -> float:
    """In °C."""
    try:
        return int(CPU_TEMPERATURE.read_text()) / 1000
    except (OSError, ValueError):
        return math.nan


def clock_is_unset() -> bool:
    """Whether the time is a guess: there is no clock chip, and systemd has not yet reached a time server."""
    return TIME_SYNC.is_dir() and not (TIME_SYNC / "synchronized").exists() and not CLOCK_CHIP.exists()
