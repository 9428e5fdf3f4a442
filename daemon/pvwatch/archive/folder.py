"""The data folder: who holds it, and opening its archive whatever state that is in."""

import contextlib
import fcntl
import logging
import os
import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path

from pvwatch.archive.store import FILE_NAME, Archive, is_damage
from pvwatch.errors import Failure

log = logging.getLogger(__name__)

LOCK = "daemon.lock"
RESERVE = "reserve"
RESERVE_SIZE = 1 << 17  # bytes
TRIES = 10


@contextlib.contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Hold a data folder against a second daemon. The kernel lets go however the process ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / LOCK).open("a")
    except OSError as error:
        raise Failure(f"Cannot use {folder}: {error.strerror}. Set station.data_dir to a writable folder.") from None
    with lock:
        for _ in range(TRIES):  # `is_in_use` holds it for an instant
            with contextlib.suppress(BlockingIOError):
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            time.sleep(0.01)
        else:
            raise Failure(f"Another pvwatch is already running on {folder}. Stop it, or use another data_dir.")
        yield


def is_in_use(folder: Path) -> bool:
    """Whether a daemon is running on a data folder."""
    try:
        with (folder / LOCK).open() as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def note_address(folder: Path, address: str | None) -> None:
    """Where the running daemon's page is, for `pvwatch status`."""
    with contextlib.suppress(OSError):
        (folder / LOCK).write_text(address or "")


def noted_address(folder: Path) -> str:
    return (folder / LOCK).read_text()


def open_for_daemon(folder: Path) -> Archive:
    """A damaged archive is set aside. On a full disk, a reserve is given up so that SQLite has room to start."""
    try:
        archive = _open_and_try(folder)
    except sqlite3.Error as error:
        if is_damage(error):
            set_aside(folder, error)
        else:
            (folder / RESERVE).unlink(missing_ok=True)
        return _open_and_try(folder)
    if not (folder / RESERVE).exists():
        try:
            (folder / RESERVE).write_bytes(os.urandom(RESERVE_SIZE))
        except OSError:
            (folder / RESERVE).unlink(missing_ok=True)
    return archive


def set_aside(folder: Path, reason: Exception) -> None:
    stem = f"damaged-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{os.urandom(2).hex()}.sqlite"
    for suffix in ("-wal", "-shm", ""):
        with contextlib.suppress(FileNotFoundError):
            (folder / (FILE_NAME + suffix)).rename(folder / (stem + suffix))
    log.error("the archive is damaged (%s). It is kept as %s, and a new one is begun", reason, folder / stem)


def _open_and_try(folder: Path) -> Archive:
    """Reads what a start needs. To check years of records would take minutes; damage there is met when it is read."""
    with contextlib.ExitStack() as on_failure:
        archive = on_failure.enter_context(Archive(folder, write=True))
        for read in (archive.state, archive.cursors, archive.latest_events, archive.last_record):
            read()
        on_failure.pop_all()
    return archive
