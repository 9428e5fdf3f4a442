"""The state of one alert that is judged on records."""

import math
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from pvwatch.alerts.board import Finding
from pvwatch.memory import Memory
from pvwatch.records import Floats, Mask

#: The message, the value and the limit.
Description = tuple[str, float, float]
#: Given a record's index, and whether the alert now fires.
Describe = Callable[[int, bool], Description]


class Latch:
    """Weighs evidence, in seconds: a record that speaks for a change adds its span, and one against takes it away.

    The alert fires at `hold` seconds and clears at `release`. A record that tells nothing changes nothing.
    """

    def __init__(
        self, memory: Memory, findings: list[Finding], kind: str, subject: str, *, hold: float, release: float
    ) -> None:
        self.kind, self.subject = kind, subject
        self._findings = findings
        self._needed = hold, release
        self._state = memory.array(f"alert/{subject}/{kind}", [0, 0])  # firing, evidence

    @property
    def firing(self) -> bool:
        return bool(self._state[0])

    @property
    def is_stirred(self) -> bool:
        return any(self._state.tolist())

    def run(self, time: Floats, span: Floats, *, bad: Mask, calm: Mask, good: Mask, describe: Describe) -> Mask:
        """Marks the records that are bad, or that came while the alert was firing.

        A `calm` record speaks against firing. Only a `good` one speaks for clearing, which gives the hysteresis.
        """
        doubted = bad.copy()
        if not (self.is_stirred or bad.any()):
            return doubted
        firing, evidence, changed_at = self.firing, float(self._state[1]), 0
        telling = np.flatnonzero(bad | calm)
        for index, is_bad, is_good, seconds in zip(
            telling.tolist(), *(each[telling].tolist() for each in (bad, good, span)), strict=True
        ):
            if firing and not (is_bad or is_good):
                continue
            evidence = evidence + seconds if is_bad != firing else max(evidence - seconds, 0.0)
            if is_bad != firing and evidence >= self._needed[firing]:
                doubted[changed_at:index] |= firing
                firing, evidence, changed_at = not firing, 0.0, index
                self._tell(float(time[index]), firing, *describe(index, firing))
        doubted[changed_at:] |= firing
        self._state[:] = firing, evidence
        return doubted

    def reset(self, time: float, message: str) -> None:
        if self.firing:
            self._tell(time, False, message, math.nan, math.nan)
        self._state[:] = 0

    def _tell(self, time: float, firing: bool, message: str, value: float, limit: float) -> None:
        self._findings.append(
            Finding(
                time=time,
                kind=self.kind,
                subject=self.subject,
                firing=firing,
                message=message,
                value=value,
                limit=limit,
            )
        )


class Latches:
    """One kind of alert for every module. Arrays have a row for each."""

    def __init__(
        self,
        memory: Memory,
        findings: list[Finding],
        kind: str,
        subjects: Iterable[str],
        *,
        hold: float,
        release: float,
    ) -> None:
        self.each = [Latch(memory, findings, kind, subject, hold=hold, release=release) for subject in subjects]

    def is_idle(self, bad: Mask) -> bool:
        """Whether `run` would change nothing, as on nearly every day."""
        return not (bad.any() or any(latch.is_stirred for latch in self.each))

    def run(
        self,
        time: Floats,
        span: Floats,
        *,
        bad: Mask,
        calm: Mask,
        good: Mask,
        describe: Callable[[int, int, bool], Description],
    ) -> Mask:
        """`describe` is given the module's row first."""
        return np.array(
            [
                latch.run(time, span, bad=bad[row], calm=calm[row], good=good[row], describe=partial(describe, row))
                for row, latch in enumerate(self.each)
            ]
        )
