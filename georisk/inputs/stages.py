"""A table of one stage for each subbasin."""

from georisk.formats.files import InputFile
from georisk.formats.missing import find_stray_zeros
from georisk.formats.names import name_key
from georisk.formats.parsing import clean_id
from georisk.formats.tables.text import read_table
from georisk.study.quantities import LENGTH


def read_stages(file: InputFile) -> dict[str, float]:
    table = read_table(file, "subbasin", "id", "stage", "level")
    id_column = table.find("subbasin", "id")
    column = table.find("stage", "level", taken=id_column)
    stages = table.quantities(column, LENGTH, heights=True)
    if find_stray_zeros(stages - table.scale(column, LENGTH, heights=True)[1]).any():
        file.warn("has a stage of 0, far from all the others. If that marks a missing value, delete the row.")
    by_name: dict[str, float] = {}
    for (line, row), stage in zip(table.rows.items(), stages, strict=True):
        if name_key(row[id_column]) in map(name_key, by_name):
            raise file.error(f'subbasin "{row[id_column]}" has a second stage. Give it one.', f"line {line}")
        by_name[clean_id(row[id_column])] = float(stage)
    return by_name
