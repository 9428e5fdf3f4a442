"""What a command costs."""

import subprocess
import sys
from typing import NamedTuple

PVWATCH = [sys.executable, "-m", "pvwatch"]
# Through a small go-between, since a child starts with its parent's peak memory as its own.
GO_BETWEEN = """
import resource, subprocess, sys, time
started = time.monotonic()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, time.monotonic() - started, used.ru_maxrss / 1024)
"""


class Usage(NamedTuple):
    cpu: float
    wall: float
    mebibytes: float

    def __str__(self):
        return f"{self.cpu:6.1f} s CPU {self.wall:6.1f} s in all {self.mebibytes:5.0f} MiB"


def usage(*command):
    return Usage(*map(float, subprocess.check_output([sys.executable, "-c", GO_BETWEEN, *map(str, command)]).split()))
