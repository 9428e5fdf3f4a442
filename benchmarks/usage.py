"""What a command or a running process costs."""

import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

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


def cpu_seconds(pid):
    """Of all its threads."""
    return sum(int((task / "schedstat").read_text().split()[0]) for task in Path(f"/proc/{pid}/task").iterdir()) / 1e9


def figure(pid, file, name):
    """Such as VmRSS in status, in kB."""
    return next(
        int(line.split()[1]) for line in Path(f"/proc/{pid}/{file}").read_text().splitlines() if line.startswith(name)
    )


def bytes_written(pid):
    """To disk, by its own threads. The process's figure would add those of children that have ended."""
    return sum(figure(f"{pid}/task/{task.name}", "io", "write_bytes") for task in Path(f"/proc/{pid}/task").iterdir())
