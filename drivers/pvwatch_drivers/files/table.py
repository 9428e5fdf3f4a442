"""From rows of cells to times and values. It takes rows as they come, so a file can be read in parts."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from pvwatch_drivers.errors import BadFile
from pvwatch_drivers.files.cells import Row
from pvwatch_drivers.files.header import LONGEST_HEADER, Header, Heading, filled_cells, time_columns
from pvwatch_drivers.files.numbers import Numbers
from pvwatch_drivers.files.stamps import Localizer, OwnOffsets, Stamps, iso_stamps

CHUNK_CELLS = 15000


@dataclass(frozen=True)
class Source:
    """A column, and how to convert it."""

    heading: Heading
    factor: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class Block:
    """Rows in the order of the file. Times are UTC."""

    time: NDArray[np.float64]
    values: dict[str, NDArray[np.float64]]


@dataclass
class LeftOut:
    """Rows, by the reason."""

    counts: Counter[str] = field(default_factory=Counter)
    first: dict[str, int] = field(default_factory=dict)

    def add(self, reason: str, line: int) -> None:
        self.counts[reason] += 1
        self.first.setdefault(reason, line)


class Table:
    def __init__(
        self,
        choose: Callable[[Header], Mapping[str, Source]],
        *,
        zone: tzinfo | None = None,
        dayfirst: bool | None = None,
        decimal: str | None = None,
        offsets: OwnOffsets | None = None,
    ) -> None:
        """`choose` names the columns to read, and is asked again whenever the header comes again."""
        self.header: Header | None = None
        self.left_out = LeftOut()
        self.numbers = Numbers(decimal)
        self.stamps = Stamps(dayfirst)
        self.line = 0
        self._choose = choose
        self._localize = Localizer(zone) if zone else None
        self._offsets = offsets or OwnOffsets()
        self._sources: Mapping[str, Source] = {}
        self._above: list[Row] = []  # rows that are not data, since the last that was
        self._times: list[float] = []
        self._rows: list[Row] = []
        self._blocks: list[Block] = []

    def feed(self, rows: Iterable[Row]) -> Iterator[Block]:
        rows = iter(rows)
        for first in rows:
            width = max(len(first), len(self.header.headings) if self.header else 50)
            chunk = [first, *itertools.islice(rows, CHUNK_CELLS // width)]
            if not self._take_all(chunk):
                for row in chunk:
                    self._consider(row)
            self._convert()
            yield from self._blocks
            self._blocks.clear()

    def _consider(self, row: Row) -> None:
        self.line += 1
        if not "".join(row).strip():
            return
        if self._above or not self.header:
            self._look_for_a_header(row)
        elif not self._take(row):
            self._above.append(row)

    def _take_all(self, rows: list[Row]) -> bool:
        """The quick way, for rows that are all whole and have ISO time stamps of one offset."""
        if self._above or not self.header or len(self.header.time) > 1:
            return False
        if set(map(len, rows)) != {len(self.header.headings)}:
            return False
        if not (found := iso_stamps(list(map(itemgetter(*self.header.time), rows)))):
            return False
        self._add(rows, *found)
        self.line += len(rows)
        return True

    def _add(self, rows: list[Row], seconds: list[float], offset: float | None) -> None:
        assert self.header
        if (offset := self.header.offset if offset is None else offset) is None:
            self._times += map(self._localize, seconds) if self._localize else seconds
        else:
            self._times += [each - offset for each in seconds]
            self._offsets.note(seconds[0] - offset, offset)
        self._rows += rows

    def close(self) -> None:
        if not self.header:
            raise BadFile("no row has both a time stamp and a number. The time needs a form such as 2026-06-21 14:30.")
        self._give_up_on_the_rows_above()

    def _look_for_a_header(self, row: Row) -> None:
        if self.header and not self._is_a_header(self._above):
            if self._stamp_text(row) and self.stamps.parse(self._stamp_text(row)):
                self._give_up_on_the_rows_above()
                self._take(row)
                return
        elif (time := time_columns(row, self._above)) and self._fits(row):
            self._convert()
            self.header = Header.above(self._from_the_last_header(), row, time)
            self._sources, self._above = self._choose(self.header), []
            if not self._take(row):
                self._above.append(row)
            return
        self._above.append(row)
        if len(self._above) > LONGEST_HEADER:
            self.close()

    def _fits(self, row: Row) -> bool:
        """A title can hold a date and a number too, but has no row of names above it."""
        enough = min(filled_cells(row), len(row) - 2, 2 + filled_cells(row) // 2)
        has_names = any(filled_cells(each) >= enough and len(each) >= len(row) / 2 for each in self._above)
        return has_names or len(self._above) > LONGEST_HEADER / 4

    def _is_a_header(self, rows: list[Row]) -> bool:
        assert self.header
        known = {heading.labels[0] for heading in self.header.columns}
        return any(cell.strip() in known or cell == "TOA5" for row in rows for cell in row)

    def _from_the_last_header(self) -> list[Row]:
        """A line that a power cut broke off may stand before a header that comes again."""
        while self.header and len(self._above) > 1 and not self._is_a_header(self._above[:1]):
            self._above.pop(0)
            self.left_out.add("have no time stamp that can be read", self.line - len(self._above) - 1)
        return self._above

    def _give_up_on_the_rows_above(self) -> None:
        if not self._is_a_header(self._above):
            for back in range(len(self._above), 0, -1):
                self.left_out.add("have no time stamp that can be read", self.line - back)
        self._above = []

    def _stamp_text(self, row: Row) -> str:
        assert self.header
        time = self.header.time
        if len(row) <= max(time):
            return ""
        if len(time) == 1:
            return row[time[0]]
        return f"{row[time[0]].strip().removesuffix('T00:00:00').removesuffix(' 00:00:00')} {row[time[1]]}"

    def _take(self, row: Row) -> bool:
        """False if it is not a row of data."""
        assert self.header
        if not (stamp := self.stamps.parse(self._stamp_text(row))):
            return False
        width = len(self.header.headings)
        if len(row) > width and any(map(str.strip, row[width:])):
            self.left_out.add("have more cells than the header", self.line)
        elif len(row) < width and self._may_be_cut(row):
            self.left_out.add("have fewer cells than the header", self.line)
        else:
            self._add([row], [stamp.seconds], stamp.offset)
        return True

    def _may_be_cut(self, row: Row) -> bool:
        """Whether it ends early, and in or before a column that is read."""
        assert self.header
        last = len(row) - 1
        return (
            any(last <= each.heading.index for each in self._sources.values()) and last < self.header.columns[-1].index
        )

    def _convert(self) -> None:
        """Turn the rows taken into numbers, while they are still in the processor's cache."""
        if not self._rows:
            return
        columns = list(zip(*self._rows, strict=False))
        cells = {name: columns[source.heading.index] for name, source in self._sources.items()}
        self.numbers.settle(cells.values())
        values = {name: self.numbers(cells[name]) * each.factor + each.offset for name, each in self._sources.items()}
        self._blocks.append(Block(np.array(self._times).round(3), values))
        self._times, self._rows = [], []
