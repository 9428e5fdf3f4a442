"""The rules that cannot wait for a record. `time` is for the event; `elapsed`, which never steps, is for holding."""

import math
from dataclasses import dataclass

from pvwatch.alerts.board import Board


@dataclass(kw_only=True)
class Overheat:
    """Fires once a module has stayed above `limit` for `hold`, and clears once it has stayed at or below `clear`."""

    board: Board
    module: str
    limit: float
    clear: float
    hold: float
    sample_interval: float
    _since: float | None = None
    _last: float = -math.inf

    def judge(self, temperature: float, *, time: float, elapsed: float) -> None:
        """Takes good samples only: a sensor that dies changes nothing."""
        firing = self.board.is_firing("overheat", self.module)
        crossed = temperature <= self.clear if firing else temperature > self.limit
        # A lost sample or two must not hide a hot module, but two samples far apart prove nothing of the time between.
        unbroken = elapsed - self._last <= max(self.hold, 3 * self.sample_interval)
        self._last = elapsed
        if not crossed:
            self._since = None
            return
        if self._since is None or not unbroken:
            self._since = elapsed
        if elapsed - self._since < self.hold - min(self.sample_interval / 10, 0.1):  # samples jitter
            return
        self._since = None
        if firing:
            message = f"{self.module} has cooled to {temperature:.1f} °C."
        else:
            message = (
                f"{self.module} is at {temperature:.1f} °C, above its limit of {self.limit:g} °C."
                " Look for shade on a cell, a failed bypass diode or blocked ventilation."
            )
        self.board.post(
            "overheat", self.module, firing=not firing, time=time, value=temperature, limit=self.limit, message=message
        )


@dataclass(kw_only=True)
class Offline:
    """Fires once a device has failed at least twice, and for `hold`. Clears at its first answer."""

    board: Board
    device: str
    hold: float
    _since: float | None = None

    def failed(self, reason: str, *, time: float, elapsed: float) -> None:
        if self._since is None:
            self._since = elapsed
        elif (silence := elapsed - self._since) >= self.hold:
            self._post(True, time, silence, f"{self.device} has not answered for {silence:.0f} s: {reason}")

    def answered(self, *, time: float) -> None:
        self._since = None
        self._post(False, time, 0.0, f"{self.device} answers again.")

    def _post(self, firing: bool, time: float, silence: float, message: str) -> None:
        self.board.post(
            "device_offline", self.device, firing=firing, time=time, value=silence, limit=self.hold, message=message
        )
