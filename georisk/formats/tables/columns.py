"""Tables of named columns, which may run to tens of millions of rows."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import suggest
from georisk.core.errors import InputError
from georisk.formats.files import MOST_BYTES, InputFile
from georisk.formats.missing import CodeFinder, code_finder, find_amount_codes, find_axis_codes, find_codes
from georisk.formats.names import spelt_alike
from georisk.formats.numbers import parse_numbers
from georisk.formats.parsing import clean_id
from georisk.formats.tables.text import TextTable, read_table
from georisk.study.quantities import LENGTH, TIME, Kind

LARGE = 1_000_000  # bytes, beyond which the fast reader is tried first
MOST_ROWS = 500_000_000
ID, NUMBER, AMOUNT, FRACTION = "id", "number", "amount", "fraction"


class Column(NamedTuple):
    kind: Kind | str
    aliases: Sequence[str] = ()
    required: bool = True
    heights: bool = False
    axis_of: str | None = None  # the column that makes a curve with it, which may end at a far 999 or 9999


def _scale(table: TextTable, index: int, column: Column) -> tuple[float, float]:
    return table.scale(index, column.kind, column.heights) if isinstance(column.kind, Kind) else (1.0, 0.0)


def _usual_finder(column: Column, unit: float) -> CodeFinder:
    if isinstance(column.kind, Kind):
        return code_finder(column.kind, unit, column.heights)
    return find_amount_codes if column.kind == AMOUNT else find_codes


def _finder(column: Column, unit: float) -> CodeFinder:
    return find_axis_codes if column.axis_of else _usual_finder(column, unit)


def _as_ids(values: pd.Series | Sequence[str]) -> pd.Categorical:
    found = pd.Categorical(values)
    codes, names = pd.factorize(np.array([*map(clean_id, found.categories), ""], object))
    return pd.Categorical.from_codes(codes[found.codes], pd.Index(names, dtype=object))


def _small(table: TextTable, index: int, column: Column) -> object:
    if column.kind == ID:
        return _as_ids([row[index] for row in table.rows.values()])
    if column.kind == FRACTION:
        return table.fractions(index)
    if column.kind == TIME:
        return table.times(index)[0]
    factor, offset = _scale(table, index, column)
    return table.numbers(index, find=_finder(column, factor)) * factor + offset


def _chunk_numbers(cells: pd.Series, table: TextTable, index: int, find: CodeFinder) -> FloatArray:
    """pandas has read the plain numbers. Any others go the way of a small table's."""
    if pd.api.types.is_numeric_dtype(cells):
        values = cells.to_numpy(float)
    else:
        values = parse_numbers(
            cells.fillna("").astype(str), table.delimiter, lambda: table.mark(index)
        ).values
    is_code = find(values)
    if (is_wrong := ~np.isfinite(values) | is_code).any():
        first = int(is_wrong.argmax())
        reason = "which looks like a code for a missing value" if is_code[first] else "not a number"
        line = next(iter(table.rows)) + cells.index[first]
        fault = f'"{table.header[index]}" is "{cells.iloc[first]}", {reason}'
        raise table.file.error(f"{fault}. Mend or delete the row.", f"line {line}")
    return values


def _chunks(
    table: TextTable, found: Mapping[str, int], columns: Mapping[str, Column]
) -> Iterator[dict[str, object]]:
    file, first = table.file, next(iter(table.rows))
    numeric = {role: index for role, index in found.items() if columns[role].kind != ID}
    width = max(map(len, table.rows.values())) + 1
    comma = any(table.mark(index) == "," for index in numeric.values())
    scales = {role: _scale(table, index, columns[role]) for role, index in numeric.items()}
    try:
        for chunk in pd.read_csv(
            file.path,
            sep=table.delimiter,
            decimal="," if comma and table.delimiter != "," else ".",
            encoding=file.encoding,
            header=None,
            skiprows=first - 1,
            names=range(width),
            dtype={index: "category" for index in range(width) if index not in numeric.values()},
            skip_blank_lines=False,
            skipinitialspace=True,
            keep_default_na=False,
            na_values=[""],
            chunksize=1_000_000,
            low_memory=False,
        ):
            chunk = chunk.dropna(how="all")
            if (extra := chunk.iloc[:, len(table.header) :].notna().any(axis=1)).any():
                raise file.error(
                    "has more values than the header has names. Mend the row.",
                    f"line {first + extra.idxmax()}",
                )
            part: dict[str, object] = {
                role: _as_ids(chunk[index]) for role, index in found.items() if role not in numeric
            }
            for role, index in numeric.items():
                factor, offset = scales[role]
                values = _chunk_numbers(chunk[index], table, index, _finder(columns[role], factor))
                part[role] = (values * factor + offset).astype(np.float32)
            yield part
    except ValueError as error:
        raise file.error(f"cannot be read as a table ({error}). Save it as plain CSV in UTF-8.") from None


def _find(table: TextTable, columns: Mapping[str, Column]) -> dict[str, int]:
    return {
        role: table.find(role, *c.aliases)
        for role, c in columns.items()
        if c.required or table.has(role, *c.aliases)
    }


def _offsets(table: TextTable, found: Mapping[str, int], columns: Mapping[str, Column]) -> dict[str, float]:
    return {
        role: table.scale(index, LENGTH, True)[1] for role, index in found.items() if columns[role].heights
    }


def _read_plain(file: InputFile, columns: Mapping[str, Column]) -> pd.DataFrame:
    """Fast, for one header and then only ids and numbers."""
    with file.path.open("rb") as stream:
        rows = sum(block.count(b"\n") for block in iter(lambda: stream.read(1 << 20), b""))
    if rows > MOST_ROWS:
        raise file.error(
            f"has {rows:,} rows, which would take about {rows * 60 / 1e9:.0f} GB. The limit is "
            f"{MOST_ROWS:,}. "
            "Keep fewer time steps."
        )
    table = read_table(file, *columns, head=True)
    found = _find(table, columns)
    parts, whole = list(_chunks(table, found, columns)), {}
    for role in found:
        pieces = [part.pop(role) for part in parts]
        whole[role] = union_categoricals(pieces) if columns[role].kind == ID else np.concatenate(pieces)  # type: ignore[arg-type]
    frame = pd.DataFrame(whole, copy=False)
    frame.attrs["offsets"] = _offsets(table, found, columns)
    return frame


def _warn_of_sloping_ends(
    frame: pd.DataFrame, table: TextTable, index: int, axis: Column, columns: Mapping[str, Column]
) -> None:
    """A curve that is held flat out to 999 or 9999 means it. One that slopes to there may lack a value."""
    unit, _ = _scale(table, index, axis)
    is_code = _usual_finder(axis, unit)(table.parsed(index).values)
    if not is_code.any():
        return
    names = [role for role in frame if columns[str(role)].kind == ID]
    points = pd.MultiIndex.from_frame(frame[[*names, axis.axis_of]])
    is_sloping = is_code & ~points.isin(points[~is_code])
    if is_sloping.any():
        line = list(table.rows)[int(is_sloping.argmax())]
        table.file.warn(
            f'"{table.header[index]}" is "{table.rows[line][index]}", and the curve slopes all the way to '
            "there. If that marks a missing value, mend or delete the row.",
            f"line {line}",
        )


def _read_any(file: InputFile, columns: Mapping[str, Column]) -> pd.DataFrame:
    large = not file.is_workbook and file.path.is_file() and file.path.stat().st_size > LARGE
    if large and not any(column.kind == FRACTION or column.axis_of for column in columns.values()):
        try:
            return _read_plain(file, columns)
        except InputError:
            if file.path.stat().st_size > MOST_BYTES:
                raise
    table = read_table(file, *columns)
    found = _find(table, columns)
    frame = pd.DataFrame({role: _small(table, index, columns[role]) for role, index in found.items()})
    frame.attrs["offsets"] = _offsets(table, found, columns)
    for role in (role for role in found if columns[role].axis_of):
        _warn_of_sloping_ends(frame, table, found[role], columns[role], columns)
    return frame


def _in_one_spelling(ids: pd.Series, file: InputFile, role: str) -> pd.Series:
    used = ids.cat.categories[pd.unique(ids.cat.codes)]
    spellings = dict(zip(used, spelt_alike(used, file, role), strict=True))
    if len(set(spellings.values())) == len(spellings):
        return ids
    codes, names = pd.factorize(np.array([spellings.get(name, name) for name in ids.cat.categories], object))
    return pd.Series(pd.Categorical.from_codes(codes[ids.cat.codes], pd.Index(names, dtype=object)))


def read_columns(file: InputFile, columns: Mapping[str, Column]) -> pd.DataFrame:
    """The columns that the file has, by role and in SI. Ids are categories.

    Its `attrs["offsets"]` holds what was added to each column of heights for its datum.
    """
    for role in file.spec.fields.keys() - columns.keys():
        raise file.error(f'fields on {file.key} maps "{role}", which is not used. {suggest(role, columns)}')
    frame = _read_any(file, columns)
    for role in (role for role in frame if columns[role].kind == ID):
        frame[role] = _in_one_spelling(frame[role], file, role)
    return frame
