"""Alerts on the daemon's own circumstances: its outputs, its disk and its clock."""

import math
from dataclasses import dataclass

from pvwatch.alerts.board import Board, Finding

MEGABYTE = 1e6
JUMP = 5.0  # seconds: more than a time server's ordinary correction
STEADY = 60.0  # seconds
LONGEST_DOUBT = 86400.0  # after a step back, which may as well have put a wrong clock right
EARLIEST = 1_704_067_200.0  # 2024. An earlier time is that of a clock which has been reset


@dataclass(kw_only=True)
class Backlog:
    """Fires when an output has taken nothing of its backlog for `hold`, and clears once it has caught up."""

    board: Board
    output: str
    hold: float
    _cursor: int = -1
    _since: float = 0.0

    def judge(self, *, waiting: int, cursor: int, error: str | None, time: float, elapsed: float) -> None:
        if cursor != self._cursor or not waiting:
            self._cursor, self._since = cursor, elapsed
        message = f"{self.output} has caught up."
        if waiting:
            if elapsed - self._since < self.hold:
                return
            message = (
                f"{waiting} records are waiting for {self.output}, and are safe in the archive: {error or 'no answer'}"
            )
        self.board.post(
            Finding(
                kind="output_backlog",
                subject=self.output,
                firing=bool(waiting),
                time=time,
                value=waiting,
                message=message,
            )
        )


def judge_disk(board: Board, *, free: float, limit: float, error: str | None, time: float) -> None:
    """`free` is in bytes, and `limit` in MB."""
    free /= MEGABYTE
    if error:
        message = f"The archive cannot be written: {error}. {free:.0f} MB are free. Records wait in memory."
    elif free < limit:
        message = f"Only {free:.0f} MB are free for the archive. Make room, or set keep in [station]."
    elif free >= 1.2 * limit:
        message = f"{free:.0f} MB are free again."
    else:
        return
    firing = bool(error) or free < limit
    board.post(
        Finding(kind="disk_low", subject="disk", firing=firing, time=time, value=free, limit=limit, message=message)
    )


class ClockWatch:
    """Sets the wall clock against the monotonic one, and against the times that have been recorded."""

    def __init__(self, board: Board, *, now: float, elapsed: float, recorded_until: float) -> None:
        self._board = board
        self._offset = now - elapsed
        self._jumped_at = -math.inf
        #: Times up to this have been lived through before.
        self.doubt_until = max(recorded_until, EARLIEST)
        #: The most by which the clock has been seen to leap ahead.
        self.leap = now - recorded_until if recorded_until > EARLIEST else 0.0
        if (behind := self.doubt_until - now) > JUMP:
            self._post(
                True, now, -behind, f"The clock started {_in_words(behind)} before a time that is known to be past."
            )
            self._jumped_at = elapsed

    def is_doubtful(self, now: float) -> bool:
        return now < self.doubt_until - JUMP

    def has_jumped(self, now: float, elapsed: float) -> bool:
        step, self._offset = now - elapsed - self._offset, now - elapsed
        if abs(step) <= JUMP:
            return False
        self._jumped_at, self.leap = elapsed, max(self.leap, step)
        self.doubt_until = max(self.doubt_until, min(now - step, now + LONGEST_DOUBT) if step < 0 else 0)
        self._post(True, now, step, f"The clock stepped {_in_words(abs(step))} {'forward' if step > 0 else 'back'}.")
        return True

    def settle(self, now: float, elapsed: float) -> None:
        if elapsed - self._jumped_at >= STEADY and not self.is_doubtful(now):
            self._post(False, now, math.nan, "The clock is steady again.")

    def _post(self, firing: bool, time: float, step: float, message: str) -> None:
        message += " Records that it touches are flagged doubtful_clock. Look at the time service." * firing
        self._board.post(
            Finding(kind="clock_jump", subject="clock", firing=firing, time=time, value=step, message=message)
        )


def _in_words(seconds: float) -> str:
    unit, size = next(each for each in [("days", 86400), ("h", 3600), ("min", 60), ("s", 1)] if seconds >= 2 * each[1])
    return f"{seconds / size:.0f} {unit}"
