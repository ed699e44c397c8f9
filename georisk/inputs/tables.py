"""Text tables, as spreadsheets and people save them."""

import csv
import io
import math
import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray
from georisk.core.notes import quoted, suggest
from georisk.core.series import Series
from georisk.inputs.files import InputFile
from georisk.study.quantities import LENGTH, TIME, Kind, unit_factor

TIME_NAMES = ("time", "t", "date", "datetime", "timestamp", "hours?", "minutes?", "seconds?", "days?")
_NUMBER = re.compile(r"[-+]?[\d.,][\d., ']*([eE][-+]?\d+)?")
_PLAIN = {0x2212: "-"} | {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)}  # minus, and wide digits
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(\{0}\d{{3}})+"
_SUFFIX_UNITS = (
    r"m|cm|mm|km|nmi|ft|feet|in|s|sec|seconds?|min|minutes?|h|hrs?|hours?|d|days?"
    r"|m3s|cms|cumecs?|cfs|kt|kmh|ms|mb|hpa"
)


def clean_id(value: object) -> str:
    """An id as text, so that 7, "7" and 7.0 are the same one. Missing is ""."""
    text = "" if pd.isna(value) else " ".join(re.sub(r"[\x00-\x1f]", " ", str(value)).split())
    return re.sub(r"^(-?\d+)\.0+$", r"\1", unicodedata.normalize("NFC", text))


def _words(header: str) -> str:
    """In lower case, with "LevelFt" parted into two words."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", header).lower()


def _header_unit(header: str) -> str | None:
    """The unit in "Level (ft)", "level [ft]" or "stage_ft_navd88"."""
    if bracketed := re.search(r"[(\[]\s*([^)\]]+?)\s*[)\]]", header):
        return re.sub(r"(?i)[ ,]+(above|\+?[a-z]{3,4} ?\d\d\b|\+?nap|msl).*", "", bracketed[1])
    ending = re.search(
        rf"(?i)[_ -](m3[_ /-]s|(?:mm|in)[_ /-]?hr?|us[_ -]?ft|{_SUFFIX_UNITS})(?=$|[_ -])",
        _words(header).replace(" in ", " "),
    )
    return ending[1].replace(" ", "_") if ending else None


def bare_name(header: str) -> str:
    """In lower case, without its unit, and with spaces between its words."""
    name = re.sub(rf"(?i)\s*[(\[].*|[_ ](m3[_/]s|{_SUFFIX_UNITS})$", "", header)
    return " ".join(name.lower().replace("_", " ").split())


def _header_datum(header: str) -> str | None:
    found = re.search(r"(?i)(?<![a-z])(navd|ngvd)[ _-]?(?:19)?(88|29)", header)
    return (found[1] + found[2]).upper() if found else None


@dataclass
class TextTable:
    file: InputFile
    header: list[str]
    rows: dict[int, list[str]]  # by line number
    delimiter: str

    def has(self, role: str, *aliases: str) -> bool:
        return role in self.file.spec.fields or bool(self._matching(role, *aliases))

    def _matching(self, role: str, *aliases: str) -> list[int]:
        pattern = rf"({'|'.join([re.escape(role), *aliases])})(?![a-z])"
        found = [
            n
            for n, name in enumerate(self.header)
            if re.match(pattern, name.lower()) or re.match(pattern, _words(name))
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
        free = [n for n, name in enumerate(names) if name and n != taken]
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

    def numbers(self, column: int) -> FloatArray:
        """A column's values. The decimal mark must be clear from the table itself."""
        cells = {line: re.sub(r"[ ']", "", row[column]) for line, row in self.rows.items()}
        mark = self._decimal_mark(cells, column)
        values = []
        for line, text in cells.items():
            whole, point, rest = text.partition(mark)
            other = "," if mark == "." else "."
            if re.fullmatch(_GROUPED.format(other), whole):
                whole = whole.replace(other, "")
            try:
                values.append(float(whole + "." * len(point) + rest) if _NUMBER.fullmatch(text) else math.nan)
            except ValueError:
                values.append(math.nan)
            if not math.isfinite(values[-1]) or values[-1] in (-999, -9999, -99999):
                fault = f'"{self.rows[line][column]}", which is not a usable number' if text else "empty"
                raise self.file.error(
                    f'"{self.header[column]}" is {fault}. Mend or delete the row.', f"line {line}"
                )
        return np.array(values)

    def _decimal_mark(self, cells: dict[int, str], column: int) -> str:
        numbers = [cell for row in self.rows.values() for cell in row if _NUMBER.fullmatch(cell)]
        for texts in (cells.values(), numbers):
            for text in texts:
                mark = max(",.", key=text.rfind)
                if text.count(mark) == 1 and not re.fullmatch(_GROUPED.format(mark), text):
                    return mark
        for line, text in cells.items():
            if "," in text or ("." in text and self.delimiter == ";"):
                fault = f'"{text}" in "{self.header[column]}" could be thousands or decimals'
                raise self.file.error(f"{fault}. Save it with no thousands separator.", f"line {line}")
        return "."

    def scale(self, column: int, kind: Kind, heights: bool = False) -> tuple[float, float]:
        """The factor and the offset that bring a column's numbers to SI and the study's datum."""
        name = self.header[column]
        if kind != TIME:
            return self.file.factor(kind, _header_unit(name)), self.file.offset(
                _header_datum(name)
            ) if heights else 0.0
        try:
            return unit_factor(_header_unit(name) or name, TIME), 0.0
        except ValueError:
            raise self.file.error(
                f'"{name}" has no unit of time. Call it time_h, time_min or time_s.'
            ) from None

    def quantities(self, column: int, kind: Kind, heights: bool = False) -> FloatArray:
        factor, offset = self.scale(column, kind, heights)
        return self.numbers(column) * factor + offset

    def seconds(self, column: int) -> FloatArray:
        """Times with their unit in the header, or dates, which count from the first."""
        if _NUMBER.fullmatch(next(iter(self.rows.values()))[column]):
            return self.quantities(column, TIME)
        dates = self.dates(column)
        self.file.understood(f"0 h is {dates.iloc[0]:%Y-%m-%d %H:%M}")
        return (dates - dates.iloc[0]).dt.total_seconds().to_numpy()

    def dates(self, column: int) -> pd.Series:
        name, cells = self.header[column], {line: row[column] for line, row in self.rows.items()}
        texts = pd.Series(cells)
        # Of day-first and month-first, only one may fit: a day past the 12th tells which.
        readings = [_dates(texts, order) for order in (r"\3-\2-\1", r"\3-\1-\2")]
        dates = min(readings, key=lambda found: found.isna().sum())
        if dates.isna().any():
            line = dates.index[dates.isna()][0]
            fault = f'"{cells[line]}" in "{name}" is not a time. Write 1.5, or 2005-08-29 14:00.'
            raise self.file.error(fault, f"line {line}")
        if readings[1].notna().all() and readings[0].notna().all() and not readings[0].equals(readings[1]):
            fault = f'"{texts.iloc[0]}" could be day-first or month-first. Write dates with the year first.'
            raise self.file.error(fault, f"line {texts.index[0]}")
        return dates


def _dates(texts: pd.Series, order: str) -> pd.Series:
    """NaT for what is no date. `order` rewrites one that ends in its year."""
    if texts.str.match(r"\d{4}-\d\d-\d\d").all():  # A gauge's million rows are read 30 times faster so.
        plain = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
        if plain.notna().all():
            return plain
    texts = texts.str.replace(r"^(\d\d?)[-/.](\d\d?)[-/.](\d{4})", order, regex=True)
    month = pd.to_numeric(texts.str.extract(r"^\d{4}[-/](\d\d?)[-/]\d")[0])
    named = texts.str.contains(r"(?i)[a-z]{3}.*\d{4}|\d{4}.*[a-z]{3}") & month.isna()
    return pd.to_datetime(texts.where((month <= 12) | named), format="mixed", utc=True, errors="coerce")


def _lift_units(header: list[str], body: dict[int, list[str]]) -> None:
    """Move into the header the units that stand in a row below it, or after every number of a column."""
    first = next(iter(body))
    if len(body) > 1 and all(
        re.fullmatch(rf"(?i)[(\[]?({_SUFFIX_UNITS}|\w+/\w+|-)?[)\]]?", cell) for cell in body[first]
    ):
        for column, unit in enumerate(body.pop(first)):
            if unit.strip("()[]-") and not _header_unit(header[column]):
                header[column] += f" ({unit.strip('()[]')})"
    for column, name in enumerate(header):
        found = [
            re.fullmatch(rf"([-+]?[\d.,]+) ?({_SUFFIX_UNITS}|\w+/\w+)", row[column]) for row in body.values()
        ]
        units = {match[2] if match else "" for match in found}
        if (
            len(units) == 1
            and (unit := units.pop())
            and _header_unit(name) in (None, unit)
            and unit[0].isalpha()
        ):
            header[column] = name if _header_unit(name) else f"{name} ({unit})"
            for row in body.values():
                row[column] = row[column].removesuffix(unit).strip()


def _split(text: str, delimiter: str) -> dict[int, list[str]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = {}
    for row in reader:
        rows[reader.line_num] = [" ".join(cell.translate(_PLAIN).split()) for cell in row]
    return {line: row for line, row in rows.items() if any(row) and not re.match(r"#( |#|$)|sep=", row[0])}


def read_table(file: InputFile, *names: str, head: bool = False) -> TextTable:
    """A delimited table of at least two columns. Titles above the header and empty rows are passed over.

    `names` are patterns for the columns that are expected, which help to find the header. With `head`,
    only the first rows are read.
    """
    if file.path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise file.error("is a workbook. Save the sheet as CSV.")
    text = file.read_text(65536 if head else -1).replace("\u200b", "").replace("\ufeff", "").rstrip("\x1a")
    for delimiter in "\t;|,":
        try:
            rows = _split(text, delimiter)
        except csv.Error as error:
            raise file.error(f"cannot be read as a table ({error}). Save it as CSV.") from None
        wide = [line for line, row in rows.items() if sum(map(bool, row)) > 1]
        if len(wide) > 1:
            break
    else:
        raise file.error(
            "holds no table. It needs a header and rows, with commas, semicolons or tabs between columns."
        )
    data = next((line for line in wide if any(map(_NUMBER.fullmatch, rows[line]))), wide[-1] + 1)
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
    _lift_units(header, body)
    return TextTable(file, header, body, delimiter)


def read_series(file: InputFile, kind: Kind, role: str, *aliases: str) -> Series:
    table = read_table(file, *TIME_NAMES, role, *aliases)
    column = table.find(*TIME_NAMES)
    times = table.seconds(column)
    values = table.quantities(table.find(role, *aliases, taken=column), kind, heights=kind == LENGTH)
    if (back := np.flatnonzero(np.diff(times) <= 0)).size:
        line = list(table.rows)[back[0] + 1]
        fault = f'time "{table.rows[line][column]}" is no later than the one before'
        raise file.error(f"{fault}. Sort the rows by time, with each time once.", f"line {line}")
    file.understood(
        f"{len(times)} rows, {values.min():.4g} to {values.max():.4g} {kind.si.replace('**', '')}"
    )
    return Series(times, values)


def read_stages(file: InputFile) -> dict[str, float]:
    table = read_table(file, "subbasin", "id", "stage", "level")
    column = table.find("subbasin", "id")
    stages = table.quantities(table.find("stage", "level", taken=column), LENGTH, heights=True)
    found: dict[str, float] = {}
    for (line, row), stage in zip(table.rows.items(), stages, strict=True):
        if clean_id(row[column]) in found:
            raise file.error(f'subbasin "{row[column]}" has a second stage. Give it one.', f"line {line}")
        found[clean_id(row[column])] = float(stage)
    return found
