"""Which alerts are firing. Rules post what they find here, and only a change of state becomes an event."""

import math
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass
from datetime import tzinfo

from pvwatch.records import iso_time, tidy


@dataclass(frozen=True, kw_only=True)
class Finding:
    time: float
    kind: str
    subject: str
    firing: bool
    message: str
    value: float = math.nan
    limit: float = math.nan


@dataclass(frozen=True, kw_only=True)
class Event:
    #: Grows with every event. It starts from the time in milliseconds, so a new archive does not repeat old ones.
    id: int
    time: float
    kind: str
    subject: str
    firing: bool
    value: float | None
    limit: float | None
    message: str

    @property
    def state(self) -> str:
        return "firing" if self.firing else "cleared"

    def payload(self, station: str, zone: tzinfo) -> dict[str, object]:
        head = {"id": self.id, "time": iso_time(self.time, zone), "station": station}
        return head | {key: getattr(self, key) for key in ("kind", "subject", "state", "value", "limit", "message")}


class Board:
    def __init__(self, announce: Callable[[Event], None], latest: Iterable[Event] = ()) -> None:
        self.latest = {(event.kind, event.subject): event for event in latest}
        self._announce = announce

    @property
    def firing(self) -> list[Event]:
        return sorted((event for event in self.latest.values() if event.firing), key=lambda event: event.id)

    def is_firing(self, kind: str, subject: str) -> bool:
        event = self.latest.get((kind, subject))
        return event is not None and event.firing

    def post(self, finding: Finding) -> None:
        if finding.firing == self.is_firing(finding.kind, finding.subject):
            return
        last_id = max((event.id for event in self.latest.values()), default=0)
        self.latest[finding.kind, finding.subject] = event = Event(
            id=max(last_id + 1, round(finding.time * 1000)),
            time=round(finding.time, 3),
            kind=finding.kind,
            subject=finding.subject,
            firing=finding.firing,
            value=tidy(finding.value),
            limit=tidy(finding.limit),
            message=finding.message,
        )
        self._announce(event)

    def retire(self, watched: Container[tuple[str, str]], *, time: float) -> None:
        """Clear the alerts that no rule is left to clear."""
        for event in self.firing:
            if (event.kind, event.subject) not in watched:
                message = f"{event.subject} is no longer watched for {event.kind}: the station file has changed."
                self.post(Finding(kind=event.kind, subject=event.subject, firing=False, time=time, message=message))
