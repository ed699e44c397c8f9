"""Past hurricanes' tracks, the coast that they cross, and tables of storms by their parameters."""

import re

import numpy as np
import pandas as pd
import shapely

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import quoted
from georisk.formats.crs.longitudes import unwrap_shapes
from georisk.formats.crs.transforms import WGS84, transformer
from georisk.formats.files import InputFile
from georisk.formats.layers.frames import LINES, read_frame
from georisk.formats.missing import find_codes
from georisk.formats.numbers import parse_numbers
from georisk.formats.parsing import clean_id
from georisk.formats.tables.columns import FRACTION, ID, NUMBER, Column, read_columns
from georisk.formats.tables.text import read_table
from georisk.study.quantities import LENGTH, PRESSURE, SPEED, unit_factor

AMBIENT = 101_300.0  # Pa, from which a deficit is counted
_HEADER = re.compile(r"[A-Z]{2}\d{6} *,[^,]*, *\d+ *,? *")
_FIELDS = {
    "storm": ["id", "key", "sid"],
    "time": ["datetime", "date", "iso_time"],
    "longitude": ["lon", "long"],
    "latitude": ["lat"],
    "wind": ["wind_max_sus", "max_wind", "vmax"],
    "pressure": ["min_pres", "min_pressure", "mslp", "pres"],
}
# What a hurricane's parameters can be, in SI, and the column that a user would have meant.
_RANGES = {
    "deficit": (500, 20_000, "deficit_mb or central_pressure_mb"),
    "radius": (3000, 300_000, "radius_km or radius_nmi"),
    "speed": (0.3, 35, "speed_ms, speed_kmh or speed_kt"),
    "heading": (-360, 360, "heading_deg"),
    "holland_b": (0.5, 3, "holland_b"),
    "rate": (0, 10, "rate"),
}


def _native(file: InputFile, lines: list[str]) -> pd.DataFrame:
    rows, storm = {}, ""
    for number, line in enumerate(lines, 1):
        cells = [cell.strip() for cell in line.split(",")]
        if _HEADER.fullmatch(line.strip()):
            storm = cells[0]
        elif len(cells) >= 8:
            rows[number] = storm, f"{cells[0]}T{cells[1]}", cells[5], cells[4], cells[6], cells[7]
        elif line.strip():
            raise file.error("is not a line of HURDAT2. Download the file again.", f"line {number}")
    return pd.DataFrame.from_dict(rows, "index", columns=list(_FIELDS))


def _tabled(file: InputFile) -> pd.DataFrame:
    table = read_table(file, *_FIELDS, "lon", "lat")
    columns = [table.find(role, *aliases) for role, aliases in _FIELDS.items()]
    rows = {line: [row[column] for column in columns] for line, row in table.rows.items()}
    return pd.DataFrame.from_dict(rows, "index", columns=list(_FIELDS))


def read_tracks(file: InputFile) -> pd.DataFrame:
    """HURDAT2, as NOAA's text or as a table: storm, time, longitude, latitude, wind and deficit, in SI."""
    lines = file.read_text().strip().split("\n")
    texts = _native(file, lines) if _HEADER.fullmatch(lines[0].strip()) else _tabled(file)
    tracks = texts[["storm"]].assign(
        time=pd.to_datetime(texts["time"], format="ISO8601", errors="coerce", utc=True)
    )
    for name in ("longitude", "latitude", "wind", "pressure"):
        numbers = parse_numbers(texts[name].str.rstrip("NSEW")).values
        tracks[name] = np.where(texts[name].str.endswith(("S", "W")), -numbers, numbers)
    for name in ("wind", "pressure"):
        tracks[name] = tracks[name].mask(find_codes(tracks[name].to_numpy()))
    wrong = {
        "storm": tracks["storm"] == "",
        "time": tracks["time"].isna(),
        "longitude": ~(tracks["longitude"].abs() <= 360),
        "latitude": ~(tracks["latitude"].abs() <= 90),
        "wind": tracks["wind"] > 200,
        "pressure": (tracks["pressure"] > 0) & ~tracks["pressure"].between(850, 1050),
    }
    for name, rows in wrong.items():
        if rows.any():
            remedy = "Give an id, ISO dates, degrees, knots and millibars, as HURDAT2 does."
            raise file.error(f'{name} is "{texts[name][rows].iloc[0]}". {remedy}', f"line {rows.idxmax()}")
    tracks["wind"] = tracks["wind"].where(tracks["wind"] > 0) * unit_factor("kt", SPEED)
    tracks["deficit"] = AMBIENT - 100 * tracks.pop("pressure").where(lambda pressure: pressure > 0)
    years = tracks["time"].dt.year
    file.understood(f"{tracks['storm'].nunique():,} storms, {years.min()} to {years.max()}, in knots and mb")
    return tracks.sort_values(["storm", "time"], ignore_index=True)


def read_coast(file: InputFile) -> FloatArray:
    """One line, as longitudes and latitudes."""
    frame = read_frame(file, [LINES])
    to_degrees = transformer(file.crs(frame.crs).to_2d(), WGS84).transform
    lines = shapely.transform(frame.geometry.dropna().to_numpy(), to_degrees, interleaved=False)
    lines = unwrap_shapes(lines, shapely.get_coordinates(lines)[0, 0])
    line = shapely.line_merge(shapely.GeometryCollection(list(lines)))
    if line.geom_type != "LineString":
        raise file.error("is not one unbroken line. Draw the coast as one, leaving out islands and bays.")
    return shapely.get_coordinates(line)


def read_hurricanes(file: InputFile, with_files: bool = False) -> pd.DataFrame:
    """By storm: deficit, radius, speed and heading; offset or track; and any of holland_b and rate."""
    columns = {
        "storm": Column(ID, ["id", "run"]),
        "deficit": Column(PRESSURE, ["dp", "pressure[_ ]deficit"], required=False),
        "central_pressure": Column(PRESSURE, ["central pressure"], required=False),
        "radius": Column(LENGTH, ["rmax"]),
        "speed": Column(SPEED, ["forward[_ ]speed"]),
        "heading": Column(NUMBER, ["angle"]),
        "offset": Column(LENGTH, required=False),
        "track": Column(NUMBER, required=False),
        "holland_b": Column(NUMBER, ["holland b"], required=False),
        "rate": Column(FRACTION, required=False),
    }
    table = read_columns(file, columns | ({"file": Column(ID, ["path"])} if with_files else {}))
    table["storm"] = list(map(clean_id, table["storm"]))
    if "central_pressure" in table and "deficit" not in table:
        table["deficit"] = AMBIENT - table["central_pressure"]
    if "deficit" not in table or not {"offset", "track"} & set(table):
        raise file.error("needs the columns deficit_mb (or central_pressure_mb) and offset_km (or track).")
    if (twice := table["storm"][table["storm"].duplicated()]).size:
        raise file.error(f"lists the storm {quoted(twice.unique())} twice. Give each one row.")
    for name, (lowest, highest, heading) in _RANGES.items():
        if name in table and len(wrong := table[~table[name].between(lowest, highest)]):
            fault = (
                f"its {name} reads as {wrong[name].iloc[0]:g} in SI. Check it, and head the column {heading}."
            )
            raise file.error(fault, f'storm "{wrong["storm"].iloc[0]}"')
    if "offset" in table and 0 < table["offset"].abs().max() < 500:
        raise file.error(
            "its offsets are all under 500 m. If they are kilometres, head the column offset_km."
        )
    file.understood(f"{len(table):,} hurricanes")
    return table
