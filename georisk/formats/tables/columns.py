"""Tables of named columns, which may run to tens of millions of rows.

A small table is read cell by cell, as a `TextTable`. Of a large one only the head is read that way, to learn
its layout, and pandas reads the rest in chunks.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from georisk.core.arrays import FloatArray
from georisk.core.errors import InputError
from georisk.formats.file_parts import BLOCK_BYTES
from georisk.formats.files import MOST_BYTES, InputFile
from georisk.formats.missing import CodeFinder, code_finder, find_amount_codes, find_axis_codes, find_codes
from georisk.formats.names import spelt_alike
from georisk.formats.numbers import parse_numbers
from georisk.formats.parsing import clean_id
from georisk.formats.tables.text import TextTable, UnitConversion, read_table
from georisk.study.quantities import LENGTH, TIME, Kind

LARGE = 1_000_000  # bytes, beyond which the fast reader is tried first
MOST_ROWS = 500_000_000
_CHUNK_ROWS = 1_000_000
_BYTES_PER_ROW = 60  # of memory, roughly

# What a column may hold, besides a physical quantity.
ID = "id"
NUMBER = "number"
AMOUNT = "amount"  # of people or money
FRACTION = "fraction"


class Column(NamedTuple):
    """What a reader expects of one column."""

    kind: Kind | str  # a physical quantity, or one of ID, NUMBER, AMOUNT and FRACTION
    aliases: Sequence[str] = ()  # patterns for its other names
    required: bool = True
    heights: bool = False  # whether its values are elevations, to be brought to the study's datum
    axis_of: str | None = None  # the column that makes a curve with it, which may end at a far 999 or 9999


def _conversion(table: TextTable, index: int, column: Column) -> UnitConversion:
    if isinstance(column.kind, Kind):
        return table.scale(index, column.kind, column.heights)
    return UnitConversion(1.0, 0.0)


def _code_finder_for_kind(column: Column, unit: float) -> CodeFinder:
    if isinstance(column.kind, Kind):
        return code_finder(column.kind, unit, column.heights)
    return find_amount_codes if column.kind == AMOUNT else find_codes


def _code_finder_for_column(column: Column, unit: float) -> CodeFinder:
    """The rule for the column's kind, unless it is the axis of a curve."""
    return find_axis_codes if column.axis_of else _code_finder_for_kind(column, unit)


def _renamed_categories(codes: Any, new_names: list[str]) -> pd.Categorical:
    """A categorical from the `codes` of another and a new name for each category. Equal names merge."""
    new_codes, distinct_names = pd.factorize(np.array(new_names, object))
    return pd.Categorical.from_codes(new_codes[codes], pd.Index(distinct_names, dtype=object))


def _as_ids(cells: pd.Series | Sequence[str]) -> pd.Categorical:
    raw = pd.Categorical(cells)
    # An empty cell has the code -1, which picks the "" at the end.
    return _renamed_categories(raw.codes, [*map(clean_id, raw.categories), ""])


def _find_columns(table: TextTable, columns: Mapping[str, Column]) -> dict[str, int]:
    """The index of each role's column. An optional one that the table lacks is left out."""
    indexes = {}
    for role, column in columns.items():
        if column.required or table.has(role, *column.aliases):
            indexes[role] = table.find(role, *column.aliases)
    return indexes


def _datum_offsets(
    table: TextTable, indexes: Mapping[str, int], columns: Mapping[str, Column]
) -> dict[str, float]:
    return {
        role: table.scale(index, LENGTH, heights=True).offset
        for role, index in indexes.items()
        if columns[role].heights
    }


def _chunk_numbers(cells: pd.Series, table: TextTable, index: int, find: CodeFinder) -> FloatArray:
    """The numbers in one column of a chunk. Any that pandas could not read are parsed as a small table's."""
    if pd.api.types.is_numeric_dtype(cells):
        values = cells.to_numpy(float)
    else:
        texts = cells.fillna("").astype(str)
        values = parse_numbers(texts, table.delimiter, lambda: table.mark(index)).values
    is_code = find(values)
    is_wrong = ~np.isfinite(values) | is_code
    if is_wrong.any():
        row = int(is_wrong.argmax())
        reason = "which looks like a code for a missing value" if is_code[row] else "not a number"
        line = table.line_of(0) + cells.index[row]
        fault = f'"{table.header[index]}" is "{cells.iloc[row]}", {reason}'
        raise table.file.error(f"{fault}. Mend or delete the row.", f"line {line}")
    return values


def _raw_chunks(table: TextTable, numeric_indexes: list[int]) -> Iterator[pd.DataFrame]:
    """The rows of the whole file as pandas reads them, in the layout of its head `table`."""
    file = table.file
    first_line = table.line_of(0)
    width = max(map(len, table.rows.values())) + 1  # A column to spare shows a row with too many values.
    has_decimal_commas = any(table.mark(index) == "," for index in numeric_indexes)
    chunks = pd.read_csv(
        file.path,
        sep=table.delimiter,
        decimal="," if has_decimal_commas and table.delimiter != "," else ".",
        encoding=file.encoding,
        header=None,
        skiprows=first_line - 1,
        names=range(width),
        dtype={index: "category" for index in range(width) if index not in numeric_indexes},
        skip_blank_lines=False,  # so that a row's index gives its line
        skipinitialspace=True,
        keep_default_na=False,
        na_values=[""],
        chunksize=_CHUNK_ROWS,
        low_memory=False,
    )
    for chunk in chunks:
        chunk = chunk.dropna(how="all")
        is_too_long = chunk.iloc[:, len(table.header) :].notna().any(axis=1)
        if is_too_long.any():
            line = first_line + is_too_long.idxmax()
            raise file.error("has more values than the header has names. Mend the row.", f"line {line}")
        yield chunk


def _read_chunks(
    table: TextTable, indexes: Mapping[str, int], columns: Mapping[str, Column]
) -> dict[str, list[Any]]:
    """Each role's values, a chunk at a time: ids as categories, and numbers in SI and single precision."""
    ids = {role: index for role, index in indexes.items() if columns[role].kind == ID}
    numeric = {role: index for role, index in indexes.items() if role not in ids}
    conversions = {role: _conversion(table, index, columns[role]) for role, index in numeric.items()}
    pieces: dict[str, list[Any]] = {role: [] for role in indexes}
    try:
        for chunk in _raw_chunks(table, list(numeric.values())):
            for role, index in ids.items():
                pieces[role].append(_as_ids(chunk[index]))
            for role, index in numeric.items():
                factor, offset = conversions[role]
                find = _code_finder_for_column(columns[role], factor)
                values = _chunk_numbers(chunk[index], table, index, find)
                pieces[role].append((values * factor + offset).astype(np.float32))
    except ValueError as error:
        raise table.file.error(
            f"cannot be read as a table ({error}). Save it as plain CSV in UTF-8."
        ) from None
    return pieces


def _refuse_too_many_rows(file: InputFile) -> None:
    rows = 0
    with file.path.open("rb") as stream:
        while block := stream.read(BLOCK_BYTES):
            rows += block.count(b"\n")
    if rows > MOST_ROWS:
        raise file.error(
            f"has {rows:,} rows, which would take about {rows * _BYTES_PER_ROW / 1e9:.0f} GB. "
            f"The limit is {MOST_ROWS:,}. Keep fewer time steps."
        )


def _read_in_chunks(file: InputFile, columns: Mapping[str, Column]) -> pd.DataFrame:
    """The fast reader, for a file with one header and then only ids and numbers."""
    _refuse_too_many_rows(file)
    table = read_table(file, *columns, head=True)
    indexes = _find_columns(table, columns)
    pieces = _read_chunks(table, indexes, columns)
    joined: dict[str, Any] = {}
    for role in indexes:
        # Popping frees each column's pieces as soon as they are joined.
        if columns[role].kind == ID:
            joined[role] = union_categoricals(pieces.pop(role))
        else:
            joined[role] = np.concatenate(pieces.pop(role))
    frame = pd.DataFrame(joined, copy=False)
    frame.attrs["offsets"] = _datum_offsets(table, indexes, columns)
    return frame


def _column_values(table: TextTable, index: int, column: Column) -> object:
    if column.kind == ID:
        return _as_ids(table.cells(index))
    if column.kind == FRACTION:
        return table.fractions(index)
    if column.kind == TIME:
        seconds, _ = table.times(index)
        return seconds
    factor, offset = _conversion(table, index, column)
    return table.numbers(index, find=_code_finder_for_column(column, factor)) * factor + offset


def _warn_of_sloping_ends(
    frame: pd.DataFrame, table: TextTable, index: int, axis: Column, columns: Mapping[str, Column]
) -> None:
    """A curve that is held flat out to 999 or 9999 means it. One that slopes to there may lack a value."""
    find = _code_finder_for_kind(axis, _conversion(table, index, axis).factor)
    is_code = find(table.parsed(index).values)
    if not is_code.any():
        return
    id_roles = [role for role in frame if columns[str(role)].kind == ID]
    # A curve is flat out to the code if another of its rows has the same value.
    curve_values = pd.MultiIndex.from_frame(frame[[*id_roles, axis.axis_of]])
    is_sloping = is_code & ~curve_values.isin(curve_values[~is_code])
    if is_sloping.any():
        line = table.line_of(int(is_sloping.argmax()))
        table.file.warn(
            f'"{table.header[index]}" is "{table.rows[line][index]}", and the curve slopes all the way to '
            "there. If that marks a missing value, mend or delete the row.",
            f"line {line}",
        )


def _read_cell_by_cell(file: InputFile, columns: Mapping[str, Column]) -> pd.DataFrame:
    """The slow reader, which takes any table."""
    table = read_table(file, *columns)
    indexes = _find_columns(table, columns)
    values = {role: _column_values(table, index, columns[role]) for role, index in indexes.items()}
    frame = pd.DataFrame(values)
    frame.attrs["offsets"] = _datum_offsets(table, indexes, columns)
    for role, index in indexes.items():
        if columns[role].axis_of:
            _warn_of_sloping_ends(frame, table, index, columns[role], columns)
    return frame


def _read_by_size(file: InputFile, columns: Mapping[str, Column]) -> pd.DataFrame:
    """Try the fast reader on a large file. If it fails, the slow one has its turn, where the size allows."""
    is_large = not file.is_workbook and file.path.is_file() and file.path.stat().st_size > LARGE
    needs_text = any(column.kind == FRACTION or column.axis_of for column in columns.values())
    if is_large and not needs_text:
        try:
            return _read_in_chunks(file, columns)
        except InputError:
            if file.path.stat().st_size > MOST_BYTES:
                raise
    return _read_cell_by_cell(file, columns)


def _in_one_spelling(ids: pd.Series, file: InputFile, role: str) -> pd.Series:
    """The ids, with those that differ only in case or spaces in their first spelling."""
    in_order_of_use = ids.cat.categories[pd.unique(ids.cat.codes)]
    spellings = dict(zip(in_order_of_use, spelt_alike(in_order_of_use, file, role), strict=True))
    if len(set(spellings.values())) == len(spellings):
        return ids
    new_names = [spellings.get(name, name) for name in ids.cat.categories]
    return pd.Series(_renamed_categories(ids.cat.codes, new_names))


def read_columns(file: InputFile, columns: Mapping[str, Column]) -> pd.DataFrame:
    """Read those of the `columns` that the file has, by role and in SI. Ids are categories.

    The frame's `attrs["offsets"]` holds the height in m that was added to each column of heights for its
    datum.
    """
    file.refuse_unused_fields(columns)
    frame = _read_by_size(file, columns)
    for role in frame.columns:
        if columns[role].kind == ID:
            frame[role] = _in_one_spelling(frame[role], file, role)
    return frame
