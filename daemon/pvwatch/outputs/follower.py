"""Keeps an output up with the archive, from cursors that move only once the server has taken the data."""

import asyncio
import logging
import sqlite3
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager
from typing import Protocol

from pvwatch.alerts.board import Event
from pvwatch.archive.journal import Journal
from pvwatch.records import Records, Trace

log = logging.getLogger(__name__)

FIRST_PAUSE, LONGEST_PAUSE = 0.25, 10.0  # seconds
AT_ONCE = 25


class OutputError(Exception):
    """The server has not taken the data, and may later."""

    def __init__(self, message: str, *, retry_after: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class Output(Protocol):
    name: str
    #: A live output carries news. It gets no replayed or earlier history, and hears the alerts' state on connecting.
    live: bool

    def connect(self) -> AbstractAsyncContextManager[object]: ...

    async def send_records(self, records: Records) -> None: ...

    async def send_events(self, events: list[Event]) -> None: ...

    async def send_traces(self, traces: list[Trace]) -> None: ...


class Follower:
    def __init__(self, output: Output, journal: Journal) -> None:
        self.output = output
        self.error: str | None = None
        self._journal = journal
        self._pause = FIRST_PAUSE
        self._sent_id = 0
        self._senders = {"records": self._send_records, "alerts": self._send_events, "traces": self._send_traces}
        for table in self._senders:
            if f"{output.name}/{table}" not in journal.cursors:
                self._advance(table, journal.archive.last_seq(table) if output.live else 0)

    def backlog(self, table: str = "records") -> int:
        return max(self._journal.last_seq(table) - self.cursor(table), 0)

    async def run(self) -> None:
        while True:
            try:
                # A task of its own, since a TaskGroup that fails leaves its task marked as cancelled (Python 3.11).
                await asyncio.create_task(self._follow())
            except Exception as error:  # whatever befalls an output, the station measures on
                if (task := asyncio.current_task()) and task.cancelling():
                    raise asyncio.CancelledError from error
                await asyncio.sleep(self._fail(error))

    async def drain(self) -> None:
        """Wait until nothing is left to send, or nothing can be sent."""
        while self.error is None and any(map(self.backlog, self._senders)):  # noqa: ASYNC110 (only at shutdown)
            await asyncio.sleep(0.02)

    async def _follow(self) -> None:
        async with self.output.connect(), asyncio.TaskGroup() as tasks:
            self._sent_id = 0
            if self.output.live:  # a broker that has restarted has forgotten
                await self.output.send_events(self._journal.archive.latest_events(up_to=self.cursor("alerts")))
                self._recover()
            for send in self._senders.values():  # a task each, so that no alert waits behind records
                tasks.create_task(self._pump(send))

    async def _pump(self, send: Callable[[], Awaitable[bool]]) -> None:
        while True:
            news = self._journal.news()
            if await send():
                self._pause = FIRST_PAUSE
                self._recover()
                await asyncio.sleep(0)
            else:
                await news.wait()

    async def _send_records(self) -> bool:
        cursor = self.cursor("records")
        seq, batches = self._journal.archive.records_after(cursor, most=AT_ONCE, history=not self.output.live)
        for records in batches:
            await self.output.send_records(records)
        return self._advance("records", seq)

    async def _send_traces(self) -> bool:
        seq, traces = self._journal.archive.traces_after(self.cursor("traces"), most=AT_ONCE)
        await self.output.send_traces(traces)
        return self._advance("traces", seq)

    async def _send_events(self) -> bool:
        cursor = self.cursor("alerts")
        seq, events = self._journal.archive.events_after(cursor, most=AT_ONCE, history=not self.output.live)
        if self.output.live:
            events = [event for event in events or self._journal.overdue if event.id > self._sent_id]
        if events:
            await self.output.send_events(events)
            self._sent_id = events[-1].id
        return self._advance("alerts", seq) or bool(events)

    def cursor(self, table: str) -> int:
        return self._journal.cursors[f"{self.output.name}/{table}"]

    def _advance(self, table: str, seq: int) -> bool:
        name = f"{self.output.name}/{table}"
        step = seq - self._journal.cursors.get(name, -1)
        if step > 0:
            # A database takes a point twice without harm, so one step can wait for the next commit.
            self._journal.write(cursors={name: seq}, at_once=self.output.live or step > 1)
        return step > 0

    def _fail(self, error: Exception) -> float:
        """Note a failure, and give the seconds to wait."""
        while isinstance(error, ExceptionGroup):
            error = error.exceptions[0]
        self._journal.report(error)
        expected = isinstance(error, OutputError | sqlite3.Error)
        if self.error != (message := str(error) if expected else repr(error)):
            log.warning(
                "%s: %s. The archive keeps its data", self.output.name, message, exc_info=not expected and error
            )
        self.error = message
        self._pause = min(2 * self._pause, LONGEST_PAUSE)
        return max(self._pause, getattr(error, "retry_after", 0.0))

    def _recover(self) -> None:
        if self.error:
            log.info("%s: works again", self.output.name)
        self.error = None
