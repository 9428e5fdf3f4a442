"""The daemon's side of the archive: writing never makes the caller wait, and a failed write is tried again."""

import asyncio
import contextlib
import fcntl
import logging
import sqlite3
from collections.abc import AsyncIterator, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from pvwatch.alerts.board import Event
from pvwatch.archive.packing import pack
from pvwatch.archive.store import Archive, Changes
from pvwatch.errors import Failure
from pvwatch.records import Records, Trace

log = logging.getLogger(__name__)

LOCK = "daemon.lock"
RETRY = 2.0  # seconds
PATIENCE = 0.03  # seconds that an alert waits for a slow or full disk before it goes out from memory
MOST_UNSAVED = 3000  # records, and as many events: two days of 1-minute records


def is_in_use(folder: Path) -> bool:
    """Whether a daemon is running on a data folder."""
    try:
        with (folder / LOCK).open() as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


@contextlib.contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Hold a data folder against a second daemon. The kernel lets go however the process ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / LOCK).open("a")
    except OSError as error:
        raise Failure(f"Cannot use {folder}: {error.strerror}. Set station.data_dir to a writable folder.") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Failure(
                f"Another pvwatch is already running on {folder}. Stop it, or use another data_dir."
            ) from None
        yield


class Journal:
    def __init__(self, writer: Archive, reader: Archive) -> None:
        self.archive = reader
        self.state = reader.state()
        self.cursors = reader.cursors()
        #: Events that the archive has not taken in time, oldest first.
        self.overdue: list[Event] = []
        self.error: str | None = None
        self._writer = writer
        self._thread = ThreadPoolExecutor(1)  # its own: the shared ones may all be waiting for a name server
        self._pending = Changes()
        self._saved_id = 0
        self._work = asyncio.Event()
        self._news = asyncio.Event()
        self._idle = asyncio.Event()
        self._idle.set()

    @classmethod
    @contextlib.asynccontextmanager
    async def open(cls, folder: Path) -> AsyncIterator["Journal"]:
        with exclusive(folder), Archive(folder, write=True) as writer, Archive(folder) as reader:
            journal = cls(writer, reader)
            task = asyncio.create_task(journal._run())
            try:
                yield journal
            finally:
                await journal.flush()
                task.cancel()
                if journal._pending.rows:
                    log.error("%d records are lost: the archive cannot be written", len(journal._pending.rows))

    def write(
        self,
        *,
        records: Records | None = None,
        trace: Trace | None = None,
        state: Mapping[str, bytes] = {},
        cursors: Mapping[str, int] = {},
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
        self._idle.clear()
        self._work.set()

    def write_event(self, event: Event) -> None:
        self._pending.events.append(event)
        self.write()
        asyncio.get_running_loop().call_later(PATIENCE, self._hurry, event)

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
                async with asyncio.timeout(RETRY if self._pending else None):
                    await self._work.wait()
            self._work.clear()
            if self._pending:
                await self._commit()
            if not self._work.is_set():
                self._idle.set()

    async def _commit(self) -> None:
        changes, self._pending = self._pending, Changes()
        try:
            await asyncio.wrap_future(self._thread.submit(self._writer.commit, changes))
        except sqlite3.Error as error:
            if self.error is None:
                log.error("the archive cannot be written: %s. Records wait in memory", error)
            self.error = str(error)
            self._pending = Changes(
                rows=(changes.rows + self._pending.rows)[-MOST_UNSAVED:],
                events=(changes.events + self._pending.events)[-MOST_UNSAVED:],
                traces=(changes.traces + self._pending.traces)[-MOST_UNSAVED:],
                state=changes.state | self._pending.state,
                cursors=changes.cursors | self._pending.cursors,
            )
            return
        if self.error:
            log.info("the archive can be written again")
        self.error = None
        if changes.events:
            self._saved_id = changes.events[-1].id
            self.overdue = [event for event in self.overdue if event.id > self._saved_id]
        if changes.rows or changes.events or changes.traces:
            self._tell()
