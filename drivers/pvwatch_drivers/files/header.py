"""What the rows above the data say: which column is the time, and what the others are called and measured in."""

import difflib
import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property

from pvwatch_drivers.errors import BadFile
from pvwatch_drivers.files.cells import Row, spellings
from pvwatch_drivers.files.numbers import FORMS, OF_SOMETHING_ELSE, conversion
from pvwatch_drivers.files.stamps import COUNTED, ONLY_CLOCK, parse_offset, parts_of

BRACKETS = re.compile(r"\s*[(\[]([^()\[\]]*[^\d\s,()\[\]][^()\[\]]*)[)\]]")  # but not a subscript, as in TC_Avg(1)
TIME_WORDS = re.compile("time|date|stamp|epoch|zeit|datum|tarih|fecha|^ts$|^t$", re.IGNORECASE)
LONGEST_HEADER = 200  # rows


def filled_cells(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def simplified(name: str) -> str:
    """Without case, units, or any difference between spaces, dashes and underscores."""
    plain = BRACKETS.sub("", unicodedata.normalize("NFC", name)).strip(" \t\"'#\ufeff\xa0")
    return re.sub(r"[\s_-]+", "_", plain.casefold())


@dataclass(frozen=True)
class Heading:
    index: int
    #: Its cells in the header's rows, the name first.
    labels: tuple[str, ...]

    @property
    def name(self) -> str:
        return spellings(self.labels[0])[0] if self.labels else f"column {self.index + 1}"

    @cached_property
    def names(self) -> list[str]:
        """What a user may call it: any label, or two that stand one above the other."""
        pairs = [(first, second) for first in self.labels[:4] for second in self.labels[:4] if first is not second]
        joined = [joint.join(pair) for pair in pairs for joint in ". "]
        return [unicodedata.normalize("NFC", each) for label in (*self.labels, *joined) for each in spellings(label)]

    def conversion(self, target: str) -> tuple[str, tuple[float, float]]:
        """The unit that the header gives, and how it converts to `target`. With none given, it is `target`."""
        labels = [spellings(label)[0] for label in self.labels] or [""]
        stated = [*(unit for label in labels for unit in BRACKETS.findall(label)), *labels[1:]]
        # Within a name, a lone K is as likely a thermocouple's type, and a lone A or V a channel's letter.
        words = [word for word in re.split(r"[\s_,]+", labels[0])[1:] if word.lower() not in ("k", "a", "v")]
        for unit in (*stated, *reversed(words), *re.findall(r"km[/_]h|[kK]W/m\S+|[dD]eg(?:rees)? F", labels[0])):
            if (pair := conversion(unit, target)) and (unit in stated or pair != (1, 0)):
                return unit, pair
        for unit in (*stated, *words):
            if OF_SOMETHING_ELSE.fullmatch(unit.strip()):
                raise BadFile(
                    f'the column "{self.name}" is in {unit}, which cannot become {target}.', "--map or --unit"
                )
        return target, (1, 0)


@dataclass(frozen=True)
class Header:
    headings: list[Heading]
    #: The column of the time stamp, or those of the date and the time of day.
    time: tuple[int, ...]

    @classmethod
    def above(cls, rows: list[Row], data: Row, time: tuple[int, ...]) -> "Header":
        """Title rows are told from the header's by being mostly empty, or by having another width."""
        filled = [filled_cells(row) for row in rows]
        if rows and rows[0][0].strip() in ("TOA5", "TOACI1") and len(rows) > 1:
            rows, filled = rows[1:], filled[1:]
        fullest = max(filled, default=0)
        first = next(
            (at for at, count in enumerate(filled) if count >= fullest - len(time) and count > fullest / 2), None
        )
        if first is None or time_columns(rows[first], []) == time:
            raise BadFile("no row of column names stands above the data. Add one.")
        names, below = rows[first], rows[first + 1 :]
        # One row above may group the columns, as under a module's name, and span several.
        groups = _filled_rightwards(rows[first - 1]) if first and len(rows[first - 1]) >= len(names) else []
        groups = groups if groups and not rows[first - 1][0].strip() else []
        if len(names) == len(data) - 1 and time == (0,) and not TIME_WORDS.search(names[0]):
            names = ["", *names]  # as R writes a table
        labels = [
            tuple(cell for row in (names, *below, groups) if at < len(row) and (cell := row[at].strip()))
            for at in range(len(names))
        ]
        return cls([Heading(at, each) for at, each in enumerate(labels)], time)

    @cached_property
    def columns(self) -> list[Heading]:
        return [heading for heading in self.headings if heading.index not in self.time and heading.labels]

    @cached_property
    def offset(self) -> float | None:
        """Of the time stamps from UTC, if their heading gives it."""
        labels = " ".join(label for at in self.time if at < len(self.headings) for label in self.headings[at].labels)
        found = re.search(r"(?<![a-z])(?:utc|gmt)(?![a-z]) ?([+-]\d\d?(?::?\d\d)?)?", labels.lower())
        return parse_offset(found[1] or "") if found else None

    def find(self, name: str) -> Heading | None:
        """An exact match goes before a loose one."""
        name = unicodedata.normalize("NFC", name.strip())
        for form in (str, simplified):
            found = [heading for heading in self.columns if form(name) in map(form, heading.names)]
            if len(found) > 1:
                places = " and ".join(str(heading.index + 1) for heading in found)
                raise BadFile(f'columns {places} are each called "{name}". Rename one, or name it with its unit.')
            if found:
                return found[0]
        return None

    def nearest(self, name: str) -> str | None:
        names = {heading.name.lower(): heading.name for heading in self.columns}
        return next((names[each] for each in difflib.get_close_matches(name.lower(), names, n=1)), None)


def time_columns(row: Row, above: list[Row]) -> tuple[int, ...] | None:
    """Where the time is, if this is a row of data."""
    cells = [cell.strip() for cell in row]
    dates = {at: parts for at, cell in enumerate(cells) if 6 <= len(cell) <= 45 and (parts := parts_of(cell))}
    clock = next((at for at, cell in enumerate(cells) if ONLY_CLOCK.fullmatch(cell.lower())), None)
    named = [at for at in range(len(cells)) if any(at < len(each) and TIME_WORDS.search(each[at]) for each in above)]
    dates = {at: parts for at, parts in dates.items() if not cells[at].isdigit() or at in named}
    whole = [at for at, (_, time) in dates.items() if time and not (clock is not None and time == "00:00:00")]
    counted = [at for at in named if COUNTED.fullmatch(cells[at])]
    found = (*whole[:1],) or (*[*dates, *counted][:1], *([clock] if dates and clock is not None else []))
    others = [cell for at, cell in enumerate(cells) if at not in found]
    has_values = any(FORMS[sign].fullmatch(cell) or cell.upper() == "NAN" for cell in others for sign in FORMS)
    as_wide_as_a_header = not any(others) and any(len(each) == len(row) > 2 and all(each[1:]) for each in above)
    return found if found and (has_values or as_wide_as_a_header) else None


def _filled_rightwards(row: Row) -> Row:
    filled = [""]
    for cell in row:
        filled.append(cell.strip() or filled[-1])
    return filled[1:]
