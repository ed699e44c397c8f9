"""A table of one stage for each subbasin."""

from georisk.formats.files import InputFile
from georisk.formats.missing import find_stray_zeros
from georisk.formats.names import name_key
from georisk.formats.parsing import clean_id
from georisk.formats.tables.text import read_table
from georisk.study.quantities import LENGTH


def read_stages(file: InputFile) -> dict[str, float]:
    """The stage in m of each subbasin that the table names."""
    table = read_table(file, "subbasin", "id", "stage", "level")
    id_column = table.find("subbasin", "id")
    stage_column = table.find("stage", "level", taken=id_column)
    stages = table.quantities(stage_column, LENGTH, heights=True)
    _, datum_offset = table.scale(stage_column, LENGTH, heights=True)
    if find_stray_zeros(stages - datum_offset).any():
        file.warn("has a stage of 0, far from all the others. If that marks a missing value, delete the row.")
    by_subbasin: dict[str, float] = {}
    for (line, row), stage in zip(table.rows.items(), stages, strict=True):
        subbasin = row[id_column]
        if name_key(subbasin) in map(name_key, by_subbasin):
            raise file.error(f'subbasin "{subbasin}" has a second stage. Give it one.', f"line {line}")
        by_subbasin[clean_id(subbasin)] = float(stage)
    return by_subbasin
