"""Tables of named columns, which may run to tens of millions of rows."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from georisk.core.notes import suggest
from georisk.inputs.files import InputFile
from georisk.inputs.tables import TextTable, clean_id, read_table
from georisk.study.quantities import TIME, Kind, parse_fraction

LARGE = 1_000_000  # bytes, beyond which a table must be plain: one header, then ids and numbers
ID, NUMBER, FRACTION = "id", "number", "fraction"


class Column(NamedTuple):
    kind: Kind | str
    aliases: Sequence[str] = ()
    required: bool = True
    heights: bool = False


def _as_ids(values: pd.Series | Sequence[str]) -> pd.Categorical:
    found = pd.Categorical(values)
    codes, names = pd.factorize(np.array([*map(clean_id, found.categories), ""], object))
    return pd.Categorical.from_codes(codes[found.codes], pd.Index(names, dtype=object))


def _small(table: TextTable, index: int, column: Column) -> object:
    cells = [row[index] for row in table.rows.values()]
    if column.kind == ID:
        return _as_ids(cells)
    if column.kind == FRACTION and any("/" in cell or "%" in cell for cell in cells):
        fractions = []
        for line, cell in zip(table.rows, cells, strict=True):
            try:
                fractions.append(parse_fraction(cell))
            except ValueError as error:
                raise table.file.error(f'in "{table.header[index]}", {error}', f"line {line}") from None
        return np.array(fractions)
    if isinstance(column.kind, str):
        percent = column.kind == FRACTION and re.search(r"(?i)%|percent|pct", table.header[index])
        return table.numbers(index) / (100 if percent else 1)
    return (
        table.seconds(index) if column.kind == TIME else table.quantities(index, column.kind, column.heights)
    )


def _chunks(
    table: TextTable, found: Mapping[str, int], columns: Mapping[str, Column]
) -> Iterator[dict[str, object]]:
    file, first = table.file, next(iter(table.rows))
    numeric = {role: index for role, index in found.items() if columns[role].kind != ID}
    comma = any("," in row[index] for row in table.rows.values() for index in numeric.values())
    scales = {
        role: table.scale(index, kind, columns[role].heights)
        for role, index in numeric.items()
        if isinstance(kind := columns[role].kind, Kind)
    }
    try:
        for chunk in pd.read_csv(
            file.path,
            sep=table.delimiter,
            decimal="," if comma and table.delimiter != "," else ".",
            encoding=file.encoding,
            header=None,
            skiprows=first - 1,
            usecols=list(found.values()),
            dtype={index: "category" for role, index in found.items() if role not in numeric},
            skip_blank_lines=False,
            skipinitialspace=True,
            keep_default_na=False,
            na_values=[""],
            chunksize=1_000_000,
            low_memory=False,
        ):
            chunk = chunk.dropna(how="all")
            part: dict[str, object] = {
                role: _as_ids(chunk[index]) for role, index in found.items() if role not in numeric
            }
            for role, index in numeric.items():
                values = pd.to_numeric(chunk[index], errors="coerce").to_numpy(float)
                if (wrong := ~np.isfinite(values) | np.isin(values, (-999, -9999, -99999))).any():
                    fault = f'"{table.header[index]}" is "{chunk[index][wrong].iloc[0]}", not a number'
                    raise file.error(
                        f"{fault}. Mend or delete the row.", f"line {first + chunk.index[wrong][0]}"
                    )
                factor, offset = scales.get(role, (1, 0))
                part[role] = (values * factor + offset).astype(np.float32)
            yield part
    except ValueError as error:
        raise file.error(f"cannot be read as a table ({error}). Save it as plain CSV in UTF-8.") from None


def read_columns(file: InputFile, columns: Mapping[str, Column]) -> pd.DataFrame:
    """The columns that the file has, by role and in SI. Ids are categories."""
    for role in file.spec.fields.keys() - columns.keys():
        raise file.error(f'fields on {file.key} maps "{role}", which is not used. {suggest(role, columns)}')
    large = file.path.stat().st_size > LARGE
    table = read_table(file, *columns, head=large)
    found = {
        role: table.find(role, *c.aliases)
        for role, c in columns.items()
        if c.required or table.has(role, *c.aliases)
    }
    if not large:
        return pd.DataFrame({role: _small(table, index, columns[role]) for role, index in found.items()})
    parts, whole = list(_chunks(table, found, columns)), {}
    for role in found:
        pieces = [part.pop(role) for part in parts]
        whole[role] = union_categoricals(pieces) if columns[role].kind == ID else np.concatenate(pieces)  # type: ignore[arg-type]
    return pd.DataFrame(whole, copy=False)
