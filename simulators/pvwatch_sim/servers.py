"""Private Mosquitto, InfluxDB and VictoriaMetrics servers on loopback, for the demo and the tests."""

import contextlib
import ctypes
import getpass
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path
from typing import Self

START_TIMEOUT = 15.0  # seconds
PR_SET_PDEATHSIG = 1


def find_program(name: str) -> str | None:
    """Debian puts servers in /usr/sbin, which is not on an ordinary user's PATH."""
    return shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin")


def free_port(preferred: int = 0) -> int:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # as servers do: a port just left is free
        try:
            probe.bind(("127.0.0.1", preferred))
        except OSError:
            probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


class Server:
    program: str
    scheme = "http"

    def __init__(self, folder: Path, *, port: int = 0, extra: str = "") -> None:
        """Takes a free port if `port` is 0 or busy. `extra` goes at the end of its configuration."""
        self.folder = folder / self.program
        self.folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port(port)
        self.extra = extra
        self.process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def url(self) -> str:
        return f"{self.scheme}://127.0.0.1:{self.port}"

    def start(self) -> None:
        """Raises OSError if it does not come up."""
        log = self.folder / "log"
        with log.open("ab") as output:
            self.process = subprocess.Popen(
                [find_program(self.program) or self.program, *self._arguments()],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,  # Ctrl-C is for the daemon, which has a last word for its servers
                preexec_fn=_die_with_parent if sys.platform == "linux" else None,
            )
        deadline = time.monotonic() + START_TIMEOUT
        while self.process.poll() is None and time.monotonic() < deadline:
            with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", self.port), timeout=1):
                return
            time.sleep(0.01)
        self.stop()
        raise OSError(f"{self.program} did not start: {log.read_text(errors='replace')[-300:].strip()}")

    def stop(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()

    def _arguments(self) -> list[str]:
        raise NotImplementedError

    def _configure(self, text: str) -> str:
        path = self.folder / "server.conf"
        path.write_text(f"{text}\n{self.extra}\n")
        return str(path)


class Mosquitto(Server):
    program = "mosquitto"
    scheme = "mqtt"

    def _arguments(self) -> list[str]:
        user = f"user {getpass.getuser()}\n" if os.geteuid() == 0 else ""  # changing user would undo _die_with_parent
        access = "" if "allow_anonymous" in self.extra else "allow_anonymous true\n"
        return ["-c", self._configure(f"{user}{access}set_tcp_nodelay true\nlistener {self.port} 127.0.0.1")]


class Influxd(Server):
    program = "influxd"

    def _arguments(self) -> list[str]:
        configuration = f"""
            reporting-disabled = true
            reporting-enabled = false
            bind-address = "127.0.0.1:0"
            [meta]
            dir = "{self.folder}/meta"
            [data]
            dir = "{self.folder}/data"
            wal-dir = "{self.folder}/wal"
            query-log-enabled = false
            [monitor]
            store-enabled = false
            [http]
            bind-address = "127.0.0.1:{self.port}"
            log-enabled = false
        """
        return ["run", "-config", self._configure(configuration)]


class VictoriaMetrics(Server):
    program = "victoria-metrics"

    def _arguments(self) -> list[str]:
        return [f"-httpListenAddr=127.0.0.1:{self.port}", f"-storageDataPath={self.folder}/data", *self.extra.split()]


def _die_with_parent() -> None:
    ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
