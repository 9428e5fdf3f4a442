"""The daemon's side of the archive: writing never makes the caller wait, and a failed write is tried again."""

import asyncio
import contextlib
import logging
import sqlite3
from collections.abc import AsyncIterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from pvwatch.alerts.board import Event
from pvwatch.archive import folder as data_folder
from pvwatch.archive.packing import pack
from pvwatch.archive.store import Archive, Changes, is_damage
from pvwatch.records import Records, Trace

log = logging.getLogger(__name__)

RETRY = 2.0  # seconds
PATIENCE = 0.015  # seconds that an alert waits for a slow or full disk before it goes out from memory
MOST_UNSAVED = 3000  # records, and as many events and traces: two days of 1-minute records
IN_FLIGHT = 1000  # more than an output can have read and not yet had confirmed


class Journal:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._writer = data_folder.open_for_daemon(folder)
        self.archive = Archive(folder)
        self.state = self.archive.state()
        self.cursors = self.archive.cursors()
        #: The last event of every alert, saved or not.
        self.latest_events = {(event.kind, event.subject): event for event in self.archive.latest_events()}
        #: Events that the archive has not taken in time, oldest first.
        self.overdue: list[Event] = []
        self.error: str | None = None
        self._thread = ThreadPoolExecutor(1)  # its own: the shared ones may all be waiting for a name server
        self._pending = Changes()
        self._damage: Exception | None = None
        self._saved_id = 0
        self._work = asyncio.Event()
        self._news = asyncio.Event()
        self._idle = asyncio.Event()

    @classmethod
    @contextlib.asynccontextmanager
    async def open(cls, folder: Path) -> AsyncIterator["Journal"]:
        with data_folder.exclusive(folder):
            journal = cls(folder)
            task = asyncio.create_task(journal._run())
            try:
                yield journal
            finally:
                await journal.flush()
                task.cancel()
                journal._close()
                if journal.unsaved:
                    log.error("%d records are lost: the archive cannot be written", journal.unsaved)

    @property
    def unsaved(self) -> int:
        return len(self._pending.rows)

    def write(
        self,
        *,
        records: Records | None = None,
        trace: Trace | None = None,
        state: Mapping[str, bytes] = {},
        cursors: Mapping[str, int] = {},
        at_once: bool = True,
    ) -> None:
        """All that is written before the next `await` is committed together."""
        if records is not None:
            self._pending.rows += pack(records)
        if trace is not None:
            self._pending.traces.append(trace)
        self._pending.state |= {key: value for key, value in state.items() if value != self.state.get(key, b"")}
        self._pending.cursors |= cursors
        if state:
            self.state = {key: value for key, value in (self.state | dict(state)).items() if value}
        self.cursors |= cursors
        if at_once:
            self._idle.clear()
            self._work.set()

    def write_event(self, event: Event) -> None:
        self.latest_events[event.kind, event.subject] = event
        self._pending.events.append(event)
        self.write()
        asyncio.get_running_loop().call_later(PATIENCE, self._hurry, event)

    def remove_before(self, time: float, outputs: list[str]) -> None:
        """Some of the records and traces older than this that all these outputs have had."""
        for table in ("records", "traces"):
            had = min((self.cursors[f"{output}/{table}"] for output in outputs), default=self.last_seq(table))
            self._pending.expired[table] = time, had
        self.write()

    def last_seq(self, table: str) -> int:
        try:
            return self.archive.last_seq(table)
        except sqlite3.Error as error:
            self.report(error)
            return 0

    def report(self, error: BaseException) -> None:
        """Of a failure to read, in case it shows damage."""
        if isinstance(error, sqlite3.Error) and is_damage(error):
            self._damage = error
            self.write()

    async def flush(self) -> None:
        """Wait until all is committed, or has failed to be."""
        self.write()
        await self._idle.wait()

    def news(self) -> asyncio.Event:
        """Is set when there is next something to send. Take it before looking, so as to miss nothing."""
        return self._news

    def _tell(self) -> None:
        self._news.set()
        self._news = asyncio.Event()

    def _hurry(self, event: Event) -> None:
        if event.id > self._saved_id:
            self.overdue = [*self.overdue[1 - MOST_UNSAVED :], event]
            self._tell()

    async def _run(self) -> None:
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(RETRY if self.error else None):
                    await self._work.wait()
            self._work.clear()
            await self._commit()
            if not self._work.is_set():
                self._idle.set()

    async def _commit(self) -> None:
        changes, self._pending = self._pending, Changes()
        try:
            if self._damage:
                changes = self._begin_anew(changes)
            if changes:
                await asyncio.wrap_future(self._thread.submit(self._writer.commit, changes))
        except (sqlite3.Error, OSError) as error:
            self._keep(changes, error)
            return
        if self.error:
            log.info("the archive can be written again")
        self.error = None
        if changes.events:
            self._saved_id = changes.events[-1].id
            self.overdue = [event for event in self.overdue if event.id > self._saved_id]
        if changes.rows or changes.events or changes.traces:
            self._tell()

    def _keep(self, changes: Changes, error: Exception) -> None:
        """For the next try, ahead of what has come since."""
        rows = changes.rows + self._pending.rows
        if len(rows) > MOST_UNSAVED:
            log.error("archive: records are being lost, the oldest first: memory holds only %d", MOST_UNSAVED)
        self._pending = Changes(
            rows=rows[-MOST_UNSAVED:],
            events=(changes.events + self._pending.events)[-MOST_UNSAVED:],
            traces=(changes.traces + self._pending.traces)[-MOST_UNSAVED:],
            state=changes.state | self._pending.state,
            cursors=changes.cursors | self._pending.cursors,
            expired=changes.expired | self._pending.expired,
        )
        if not self._damage:
            self.report(error)
        if self.error is None and not self._damage:
            log.error("the archive cannot be written: %s. Records wait in memory", error)
        self.error = str(error)

    def _begin_anew(self, changes: Changes) -> Changes:
        """Replace a damaged archive. The new one gets all state, and counts on from past every cursor."""
        assert self._damage
        self._close()
        data_folder.set_aside(self._folder, self._damage)
        self._writer = data_folder.open_for_daemon(self._folder)
        self._writer.count_from(start := max(self.cursors.values(), default=0) + IN_FLIGHT)
        self.archive, self._damage = Archive(self._folder), None
        self.cursors = dict.fromkeys(self.cursors, start)
        events = {event.id: event for event in (*self.latest_events.values(), *changes.events)}
        return Changes(
            rows=changes.rows,
            traces=changes.traces,
            events=[events[number] for number in sorted(events)],
            state=dict(self.state),
            cursors=dict(self.cursors),
        )

    def _close(self) -> None:
        self.archive.close()
        self._writer.close()
