"""Tables, as spreadsheets and people save them."""

import csv
import io
import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from georisk.core.arrays import BoolArray, FloatArray
from georisk.core.diagnostics import quoted, suggest
from georisk.formats.files import MOST_BYTES, InputFile
from georisk.formats.headers import UNITS, bare_name, header_unit, is_percent, words
from georisk.formats.missing import CodeFinder, code_finder, find_codes
from georisk.formats.numbers import Numbers, parse_numbers
from georisk.formats.parsing import CLOCK, NUMBER, decimal_mark, has_zone, parse_dates, plain
from georisk.formats.tables.time_zones import header_zone, hours_ahead, is_zone_column, without_zone
from georisk.study.quantities import TIME, Kind, same_unit, unit_factor

TIME_NAMES = ("time", "t", "date", "datetime", "timestamp", "hours?", "minutes?", "seconds?", "days?")
csv.field_size_limit(MOST_BYTES)  # A polygon as text is one cell.


class Start(NamedTuple):
    """The first date of a series. One with no time zone is held as if it were UTC."""

    date: pd.Timestamp
    has_zone: bool
    unknown_zone: str = ""  # one that the table states, but whose offset from UTC is not known


@dataclass
class TextTable:
    file: InputFile
    header: list[str]
    rows: dict[int, list[str]]  # by line number
    delimiter: str
    zones: dict[int, str] = field(default_factory=dict)  # that the header states, by column

    def has(self, role: str, *aliases: str) -> bool:
        return role in self.file.spec.fields or bool(self._matching(role, *aliases))

    def _matching(self, role: str, *aliases: str) -> list[int]:
        pattern = rf"({'|'.join([re.escape(role), *aliases])})(?![a-z])"
        found = [
            n
            for n, name in enumerate(self.header)
            if (re.match(pattern, name.lower()) or re.match(pattern, words(name)))
            and not is_zone_column(name)
        ]
        whole = [n for n in found if re.fullmatch(pattern, self.header[n].lower())]
        return [n for n in found if self.header[n].lower() == role] or whole or found

    def find(self, role: str, *aliases: str, taken: int | None = None) -> int:
        """The column for a role: as `fields` maps it, by its first word, or as the only one left."""
        names = [name.lower() for name in self.header]
        if wanted := self.file.spec.fields.get(role):
            if wanted.strip().lower() not in names:
                raise self.file.error(f'has no column "{wanted}". {suggest(wanted, self.header)}')
            return names.index(wanted.strip().lower())
        free = [n for n, name in enumerate(names) if name and n != taken and not is_zone_column(name)]
        found = [n for n in self._matching(role, *aliases) if n != taken]
        if not found and taken is not None and len(free) == 1:
            found = free
        if len(found) != 1:
            raise self.file.error(
                f"has {'several columns' if found else 'no column'} for {role} among {quoted(self.header)}. "
                f'Name one in {self.file.key} with fields = {{ {role} = "..." }}.'
            )
        self.file.understood(f'{role} from "{self.header[found[0]]}"')
        return found[0]

    def mark(self, column: int) -> str:
        """The decimal mark that a column shows, or else the rest of the table."""
        cells = (row[column].rstrip("% ") for row in self.rows.values())
        return decimal_mark(cells) or self._mark_anywhere() or "."

    def _mark_anywhere(self) -> str | None:
        return decimal_mark(cell for row in self.rows.values() for cell in row)

    def parsed(self, column: int, whole: float | None = None) -> Numbers:
        """A column's numbers, whose decimal mark must be clear from the table itself."""
        texts = [row[column] for row in self.rows.values()]
        numbers = parse_numbers(texts, self.delimiter, self._mark_anywhere, whole)
        if numbers.unclear is not None:
            fault = f'"{texts[numbers.unclear]}" in "{self.header[column]}" could be thousands or decimals'
            line = list(self.rows)[numbers.unclear]
            raise self.file.error(f"{fault}. Save it with no thousands separator.", f"line {line}")
        return numbers

    def _refuse_first(self, column: int, is_wrong: BoolArray, reason: str) -> None:
        if is_wrong.any():
            line = list(self.rows)[int(is_wrong.argmax())]
            text = self.rows[line][column]
            fault = f'"{text}", which {reason}' if text else "empty"
            raise self.file.error(
                f'"{self.header[column]}" is {fault}. Mend or delete the row.', f"line {line}"
            )

    def numbers(self, column: int, gaps: bool = False, find: CodeFinder = find_codes) -> FloatArray:
        """A column's values. With `gaps`, an empty cell is NaN. `find` is the rule for its codes."""
        values, is_empty, _ = self.parsed(column)
        self._refuse_first(column, ~np.isfinite(values) & ~(is_empty & gaps), "is not a usable number")
        self._refuse_first(column, find(values), "looks like a code for a missing value")
        return values

    def fractions(self, column: int) -> FloatArray:
        """Written as 0.01, 1% or 1/100, or as 1 under a header that says percent."""
        whole = 100 if is_percent(self.header[column]) else 1
        if not any("/" in row[column] or "%" in row[column] for row in self.rows.values()):
            return self.numbers(column) / whole
        values = self.parsed(column, whole).values
        reason = 'is not a fraction from 0 to 1, such as 0.01, "1%" or "1/100"'
        self._refuse_first(column, ~((values >= 0) & (values <= 1)), reason)
        return values

    def unit_in_rows(self) -> str | None:
        """The one that a column of units gives, unless the study gives its own."""
        for index, name in enumerate(self.header):
            if bare_name(name) in ("unit", "units", "unit of measure") and not self.file.spec.unit:
                units = {row[index].lower(): row[index] for row in self.rows.values() if row[index]}
                if len(units) > 1:
                    raise self.file.error(
                        f"has rows in the units {quoted(units.values())}. Keep one quantity, in one unit."
                    )
                return next(iter(units.values()), None)
        return None

    def scale(self, column: int, kind: Kind, heights: bool = False) -> tuple[float, float]:
        """The factor and the offset that bring a column's numbers to SI and the study's datum."""
        name = self.header[column]
        if kind != TIME:
            return self.file.factor(kind, header_unit(name)), self.file.named_offset(name) if heights else 0.0
        try:
            return unit_factor(header_unit(name) or name, TIME), 0.0
        except ValueError:
            raise self.file.error(
                f'"{name}" has no unit of time. Call it time_h, time_min or time_s.'
            ) from None

    def quantities(self, column: int, kind: Kind, heights: bool = False) -> FloatArray:
        factor, offset = self.scale(column, kind, heights)
        return self.numbers(column, find=code_finder(kind, factor, heights)) * factor + offset

    def times(self, column: int) -> tuple[FloatArray, Start | None]:
        """Seconds, from times with their unit in the header. Or from dates, and then also the first date."""
        first = next(iter(self.rows.values()))[column]
        unit = header_unit(without_zone(self.header[column]))
        dated = re.fullmatch(r"(19|20)\d{6}( \d{4})?|\d+\.\d+\.\d+", first) and not unit
        if NUMBER.fullmatch(first) and not dated:
            return self.quantities(column, TIME), None
        if all(clocks := [CLOCK.fullmatch(row[column]) for row in self.rows.values()]):
            if (unit or "h").lower()[0] in "ms":
                raise self.file.error(
                    f'"{first}" in "{self.header[column]}" could be hours or minutes. Write 1.5, not 1:30.'
                )
            self.file.understood("times as hours:minutes")
            return np.array([clock.groups("0") for clock in clocks if clock], float) @ [3600, 60, 1], None
        dates = self.dates(column)
        self.file.understood(f"dates from {dates.iloc[0]:%Y-%m-%d %H:%M}")
        if has_zone(pd.Series([first])).iloc[0]:
            start = Start(dates.iloc[0], True)
        else:
            dates, start = self._in_stated_zones(dates, column)
        return (dates - dates.iloc[0]).dt.total_seconds().to_numpy(), start

    def _in_stated_zones(self, dates: pd.Series, column: int) -> tuple[pd.Series, Start]:
        """Dates with no zone of their own take the one in a column of zones, or else their header's."""
        zones = pd.Series(self.zones.get(column, ""), dates.index)
        for index in (index for index, name in enumerate(self.header) if is_zone_column(name)):
            zones = pd.Series({line: row[index] or zones[line] for line, row in self.rows.items()})
        hours = {zone: hours_ahead(zone) for zone in zones.unique()}
        if unknown := [zone for zone, ahead in hours.items() if ahead is None]:
            if len(hours) > 1:
                self.file.warn(
                    f'its time zone "{unknown[0]}" is not known, so all its dates were read as if in one '
                    "zone. Give each row's offset, such as UTC+10.",
                    f"line {(zones == unknown[0]).idxmax()}",
                )
            return dates, Start(dates.iloc[0], False, unknown[0])
        self.file.understood(f"time zone {quoted(hours)}")
        dates = dates - pd.to_timedelta(zones.map(hours), "h")
        return dates, Start(dates.iloc[0], True)

    def dates(self, column: int) -> pd.Series:
        name, cells = self.header[column], {line: row[column] for line, row in self.rows.items()}
        texts = pd.Series(cells)
        # Of day-first and month-first, only one may fit: a day past the 12th tells which.
        readings = [parse_dates(texts, day_first) for day_first in (True, False)]
        dates = min(readings, key=lambda found: found.isna().sum())
        if dates.isna().any():
            line = dates.index[dates.isna()][0]
            fault = f'"{cells[line]}" in "{name}" is not a time. Write 1.5, or 2005-08-29 14:00.'
            raise self.file.error(fault, f"line {line}")
        if readings[1].notna().all() and readings[0].notna().all() and not readings[0].equals(readings[1]):
            fault = f'"{texts.iloc[0]}" could be day-first or month-first. Write dates with the year first.'
            raise self.file.error(fault, f"line {texts.index[0]}")
        if (zoned := has_zone(texts)).any() and not zoned.all():
            fault = f'"{texts[~zoned].iloc[0]}" has no time zone, but other rows have. Give all one, or none.'
            raise self.file.error(fault, f"line {texts.index[~zoned][0]}")
        return dates


def _join_clock(header: list[str], body: dict[int, list[str]], zones: dict[int, str]) -> None:
    """A column of dates and one of clock times become one, named "time"."""
    names = [bare_name(without_zone(name)) for name in header]
    if "date" in names and "time" in names:
        date, time = names.index("date"), names.index("time")
        if all(CLOCK.match(row[time]) or re.fullmatch(r"\d{4}", row[time]) for row in body.values()):
            for row in body.values():
                row[date], row[time] = "", f"{row[date]} {row[time]}"
            header[date], header[time] = "", "time"
            zones[time] = zones[time] or zones[date]


def _lift_units(file: InputFile, header: list[str], body: dict[int, list[str]]) -> None:
    """Move into the header the units that stand in a row below it, or after every number of a column."""
    first = next(iter(body))
    if len(body) > 1 and all(
        re.fullmatch(rf"(?i)[(\[]?({UNITS}|\w+/\w+|-)?[)\]]?", cell) for cell in body[first]
    ):
        for column, unit in enumerate(body.pop(first)):
            unit, own = unit.strip("()[]-"), header_unit(header[column])
            if unit and not own:
                header[column] += f" ({unit})"
            elif unit and own and not same_unit(unit, own):
                raise file.error(
                    f'"{header[column]}" has "{unit}" under it. Give it one unit.', f"line {first}"
                )
    for column, name in enumerate(header):
        found = [re.fullmatch(rf"([-+]?[\d.,]+) ?({UNITS}|\w+/\w+)", row[column]) for row in body.values()]
        units = {match[2] if match else "" for match in found}
        if (
            len(units) == 1
            and (unit := units.pop())
            and header_unit(name) in (None, unit)
            and unit[0].isalpha()
        ):
            header[column] = name if header_unit(name) else f"{name} ({unit})"
            for row in body.values():
                row[column] = row[column].removesuffix(unit).strip()


def _split(text: str, delimiter: str) -> dict[int, list[str]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = {}
    for row in reader:
        rows[reader.line_num] = [plain(cell) for cell in row]
    return {line: row for line, row in rows.items() if any(row) and not re.match(r"#( |#|$)|sep=", row[0])}


def _wide(rows: dict[int, list[str]]) -> list[int]:
    return [line for line, row in rows.items() if sum(map(bool, row)) > 1]


def read_table(file: InputFile, *names: str, head: bool = False) -> TextTable:
    """A delimited table of at least two columns. Titles above the header and empty rows are passed over.

    `names` are patterns for the columns that are expected, which help to find the header. With `head`,
    only the first rows are read.
    """
    text = file.read_text(65536 if head else -1).replace("\u200b", "").replace("\ufeff", "").rstrip("\x1a")
    try:
        # A few notes with semicolons do not make a table of them, nor do decimal commas one of commas.
        counts = {mark: len(_wide(_split(text[:65536], mark))) for mark in "\t;|,"}
        delimiter = next(
            (mark for mark, count in counts.items() if count > 1 and count >= max(counts.values()) / 2), ","
        )
        rows = _split(text, delimiter)
    except csv.Error as error:
        raise file.error(f"cannot be read as a table ({error}). Save it as CSV.") from None
    if len(wide := _wide(rows)) < 2:
        raise file.error(
            "holds no table. It needs a header and rows, with commas, semicolons or tabs between columns."
        )
    data = next((line for line in wide if any(map(NUMBER.fullmatch, rows[line]))), wide[-1] + 1)
    if data == wide[0]:
        raise file.error(
            "has no header. Put the columns' names, with their units, above the values.", f"line {data}"
        )
    # The header is the first of the fullest rows above the values, preferably one that names a known column.
    known = rf"(?i)({'|'.join([*names, *map(re.escape, file.spec.fields.values())])})(?![a-z])"
    above = [line for line in wide[:-1] if line < data]
    top = max(
        above,
        key=lambda line: (
            sum(bool(re.match(known, cell)) for cell in rows[line]),
            sum(map(bool, rows[line])),
        ),
    )
    header = rows[top]
    body = {line: row + [""] * (len(header) - len(row)) for line, row in rows.items() if line > top}
    for line, row in body.items():
        if any(row[len(header) :]):
            remedy = "If commas are its decimal marks, save it with semicolons between columns."
            raise file.error(f"has more values than the header has names. {remedy}", f"line {line}")
    _lift_units(file, header, body)
    zones = dict(enumerate(map(header_zone, header)))
    _join_clock(header, body, zones)
    return TextTable(file, header, body, delimiter, zones)
