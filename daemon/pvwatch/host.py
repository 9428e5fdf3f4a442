"""How the computer itself is doing."""

import math
import shutil
from pathlib import Path

CPU_TEMPERATURE = Path("/sys/class/thermal/thermal_zone0/temp")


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
