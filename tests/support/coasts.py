"""A synthetic town on an open coast, its hurricanes, and the climate of the Gulf of Mexico."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from affine import Affine
from pyproj import Transformer

from georisk.formats.files import Files
from georisk.hazard.climate import Climate, build_climate
from georisk.study.hurricanes import ClimateSpec
from tests.support.paths import DATA
from tests.support.studies import CRS, SOUTH, WEST, at, write_layer, write_raster, write_study

# A small plan of storms for `write_coast`.
SIX_STORMS = {
    "deficit": ["50 mb", "90 mb"],
    "speed": ["21 km/h"],
    "offset": ["-90 km", "-30 km", "30 km"],
    "heading": [0],
}


# The Gulf coast from 95 to 85 W. It is approximate, and leaves out the bays and the bird's foot.
GULF = [
    [-95, 29.1],
    [-93.8, 29.7],
    [-92.3, 29.5],
    [-90.8, 29.05],
    [-89.3, 29.0],
    [-88.9, 30.2],
    [-87.5, 30.25],
    [-86.3, 30.35],
    [-85.4, 29.7],
    [-85, 29.6],
]


def write_coast(folder: Path, cells: int, cell: float, hurricanes: dict[str, Any], **hazard: Any) -> Path:
    """A town of 1 km² at 45 N, behind a sea wall on a straight coast.

    The shelf to its south is 150 km wide.
    """
    write_raster(folder / "dem.tif", np.full((20, 20), -1.0), 50)
    north = (0.1 * cells - 0.5 - np.arange(cells)) * cell
    bed = np.where(north > 0, 2 + north / 2000, -2 + north / 4000 + np.minimum(north + 150e3, 0) / 50)
    transform = Affine(cell, 0, WEST - cells * cell / 2, 0, -cell, SOUTH + 0.1 * cells * cell)
    write_raster(folder / "sea.tif", np.tile(np.maximum(bed, -3000)[:, None], cells), transform=transform)
    wall = shapely.LineString([(0, 0), (1000, 0)])
    layers = {
        "reaches": write_layer(
            folder / "reaches.gpkg", [wall], id="Wall", crest=4.0, safety_factor=2, safety_factor_cv=0.2
        ),
        "population": write_layer(folder / "people.gpkg", [shapely.box(0, 0, 1000, 1000)], population=1000),
    }
    given = {"bathymetry": "sea.tif", "climate": {"published": "ipet"}} | hurricanes
    hazard["hurricanes"] = {key: value for key, value in given.items() if value is not None}
    return write_study(folder, layers=layers, hazard=hazard)


def gulf_climate() -> Climate:
    """The climate that is fitted to HURDAT2 on the Gulf coast. It needs the public data."""
    spec = ClimateSpec.model_validate({"tracks": "hurdat2_atlantic_1851_2025.csv.gz", "coast": GULF})
    return build_climate(spec, Files([DATA / "hurricanes"]))


def write_adcirc_runs(folder, form, factor=1.0, name="runs"):
    """Five runs whose peak is 3 cm a mb.

    Of three stations, one is in the town and the nearest outside is dry.
    """
    places = [at(500, 300), at(500, -200), at(500, -900)]
    lonlat = np.column_stack(Transformer.from_crs(CRS, 4326, always_xy=True).transform(*np.transpose(places)))
    (folder / "stations.csv").write_text("3\n" + "".join(f"{x},{y}\n" for x, y in lonlat))
    (folder / "fort.14").write_text(
        "mesh\n1 3\n" + "".join(f"{n} {x} {y} 5\n" for n, (x, y) in enumerate(lonlat, 1))
    )
    rows, times = [], 3600.0 * np.arange(1, 48)
    for deficit in (40, 55, 70, 85, 100):
        levels = np.outer(np.exp(-(((times / 3600 - 30) / 6) ** 2)), [9, 0, factor * 0.03 * deficit])
        levels[:, 1], path = -99999, folder / f"{name}{deficit}.61"
        rows.append((f"S{deficit}", deficit, 30, 6, 0, -20, 0.01, path.name))
        if form == "netcdf":
            import netCDF4

            with netCDF4.Dataset(path, "w") as file:
                file.createDimension("time"), file.createDimension("station", 3)
                for key, axes, values, unit in (
                    ("time", ["time"], times / 60, "minutes since Met"),
                    ("x", ["station"], lonlat[:, 0], "degrees_east"),
                    ("y", ["station"], lonlat[:, 1], "degrees_north"),
                    ("zeta", ["time", "station"], levels / 0.3048, "ft"),
                ):
                    file.createVariable(key, "f8", axes).units = unit
                    file[key][:] = values
            continue
        lines = ["run", f"{len(times)} 3 3600. 3600 1"]
        for time, row in zip(times, levels, strict=True):
            listed = [f"{n} {value:.10E}" for n, value in enumerate(row, 1) if form != "sparse" or value > -9]
            lines += [f"{time:.4E} {time:.0f}" + " 2 -99999.0" * (form == "sparse"), *listed]
        path.write_text("\n".join(lines) + "\n")
    columns = ["storm", "deficit_mb", "radius_km", "speed_ms", "heading_deg", "offset_km", "rate", "file"]
    pd.DataFrame(rows, columns=columns).to_csv(folder / f"{name}.csv", index=False)
    return {name: f"{name}.csv", "bathymetry": None, "climate": None, "inland": 0}
