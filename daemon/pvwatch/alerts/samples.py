"""The rules that cannot wait for a record. `time` is for the event; `elapsed`, which never steps, is for holding."""

import math
from dataclasses import dataclass

from pvwatch.alerts.board import Board, Finding
from pvwatch.alerts.latch import Description, Latch
from pvwatch.memory import Memory
from pvwatch.records import Records
from pvwatch.settings import Settings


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
        message = _overheat_message(self.module, temperature, self.limit, not firing)
        self.board.post(
            Finding(
                kind="overheat",
                subject=self.module,
                firing=not firing,
                time=time,
                value=temperature,
                limit=self.limit,
                message=message,
            )
        )


class OverheatOnRecords:
    """The same rule for a replay, where the rows of a file are all the samples there are."""

    def __init__(self, settings: Settings, module: str) -> None:
        hold = settings.alerts.overheat.hold
        self._findings: list[Finding] = []
        self._latch = Latch(Memory(), self._findings, "overheat", module, hold=hold, release=hold)
        self._limit, self._clear = settings.overheat_band(module)

    def judge(self, records: Records) -> list[Finding]:
        module, limit = self._latch.subject, self._limit
        measured = records.modules[module]["temp_module"]

        def describe(index: int, firing: bool) -> Description:
            return _overheat_message(module, measured[index], limit, firing), measured[index], limit

        self._findings.clear()
        self._latch.run(
            records.time,
            records.span,
            bad=measured > limit,
            calm=measured <= limit,
            good=measured <= self._clear,
            describe=describe,
        )
        return self._findings


def _overheat_message(module: str, temperature: float, limit: float, firing: bool) -> str:
    if not firing:
        return f"{module} has cooled to {temperature:.1f} °C."
    cure = "Look for shade on a cell, a failed bypass diode or blocked ventilation."
    return f"{module} is at {temperature:.1f} °C, above its limit of {limit:g} °C. {cure}"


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
            Finding(
                kind="device_offline",
                subject=self.device,
                firing=firing,
                time=time,
                value=silence,
                limit=self.hold,
                message=message,
            )
        )
