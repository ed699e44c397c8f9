"""Published benchmarks, set up as studies from the public data folder."""

from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
import shapely
from scipy.interpolate import RegularGridInterpolator

from tests.support.paths import DATA
from tests.support.runs import floods
from tests.support.studies import at, centres, write_layer, write_raster, write_study

# The spread of the models in Neelz and Pender (2013), read from their figures, so good to about 5 %.
EA3_LEVELS = {"1": (9.98, 9.99), "2": (9.805, 9.828)}
EA4_SPREAD = {
    "1": {"arrival_min": (8, 11), "depth_m": (0.295, 0.333), "speed_ms": (0.37, 0.48)},
    "3": {"arrival_min": (25, 32), "depth_m": (0.210, 0.228), "speed_ms": (0.150, 0.172)},
    "5": {"arrival_min": (52, 62), "depth_m": (0.168, 0.182), "speed_ms": (0.095, 0.118)},
    "6": {"arrival_min": (54, 66), "depth_m": (0.164, 0.178), "speed_ms": (0.096, 0.119)},
}
BOWL_HYDROGRAPH = [(0, 0), (7200, 1500), (36000, 1500), (43200, 0)]
BOWL_CELLS = [(39, column) for column in range(198, 202)]


def read(path: Path) -> np.ndarray:
    """A raster's first band, with NaN for nodata."""
    with rasterio.open(path) as file:
        return file.read(1, masked=True).astype(float).filled(np.nan)


def rmse(one: np.ndarray, other: np.ndarray) -> float:
    """Over the cells that either map has deeper than 1 cm."""
    return float(np.sqrt(np.mean((one - other)[(one > 0.01) | (other > 0.01)] ** 2)))


def bowl() -> dict:
    """Arguments for the speed case: 400 by 400 cells of 25 m, filled from one place for 12 h."""
    inflows = {cell: [(time, flow / 4) for time, flow in BOWL_HYDROGRAPH] for cell in BOWL_CELLS}
    ground = read(DATA / "bowl" / "dem.tif").astype(np.float32)
    return {"ground": ground, "dem_cell_size": 25, "duration": 43200, "manning": 0.05, "inflows": inflows}


def ea_test3(folder: Path, equations: str = "full", cell: float = 5) -> pd.DataFrame:
    """Level and depth at the two gauges after 900 s. Only momentum carries water to the second."""
    heights = read(DATA / "ea_test3" / "test3DEM.asc")[::-1]
    axes = -19 + 2 * np.arange(heights.shape[0]), -49 + 2 * np.arange(heights.shape[1])
    x, y = centres(300, 100, cell)
    write_raster(folder / "dem.tif", RegularGridInterpolator(axes, heights)((y, x)), cell)
    inflow = {"line": [at(0, 0), at(0, 100)], "discharge": str(DATA / "ea_test3" / "inflow.csv")}
    study = write_study(
        folder,
        {"duration": "900 s", "inflows": [inflow]},
        terrain={"manning": 0.01},
        solver={"equations": equations},
        layers={"gauges": write_layer(folder / "gauges.gpkg", list(shapely.points([(150, 50), (250, 50)])))},
    )
    return floods(study)[0].gauges.groupby("gauge").last()


def ea_test4(folder: Path, equations: str = "full") -> pd.DataFrame:
    """Arrival, peak depth and peak speed at the gauges. A gauge on a corner takes its four cells' mean."""
    write_raster(folder / "dem.tif", np.zeros((400, 200)), 5)
    inflow = {"line": [at(0, 990), at(0, 1010)], "discharge": str(DATA / "ea_test4" / "BC.csv")}
    scenario = {"duration": "5 h", "inflows": [inflow]}
    (flood,) = floods(
        write_study(folder, scenario, terrain={"manning": 0.05}, solver={"equations": equations})
    )
    maps = {"arrival_min": flood.arrival_time / 60, "depth_m": flood.depth, "speed_ms": flood.velocity}
    rows = {}
    for name, x, y in pd.read_csv(DATA / "ea_test4" / "gauge_loc.csv").to_numpy():
        cells = np.s_[(2000 - y) // 5 - 1 : (2000 - y) // 5 + 1, x // 5 - 1 : x // 5 + 1]
        rows[str(name)] = {key: float(values[cells].mean()) for key, values in maps.items()}
    return pd.DataFrame(rows).T


def merewether(folder: Path) -> pd.DataFrame:
    """Observed and computed peak levels of the 2007 flood. A point that stays dry takes its ground level."""
    source = DATA / "merewether"
    with rasterio.open(source / "topography1.asc") as file:
        corner, cell = np.array([file.bounds.left, file.bounds.bottom]), file.res[0]
    ground = read(source / "topography1.asc")
    write_raster(folder / "dem.tif", ground, cell)

    def polygon(path: Path) -> shapely.Polygon:
        return shapely.Polygon(np.loadtxt(path, delimiter=",") - corner)

    houses = [p for p in sorted((source / "houses").glob("*.csv")) if p.stem[5:] not in ("030", "032", "033")]
    road = write_layer(folder / "road.gpkg", [polygon(source / "RoadPolygon.csv")], manning=[0.02])
    inflow = {"at": at(*((382265, 6354280) - corner)), "radius": 10, "discharge": 19.7}
    study = write_study(
        folder,
        {"duration": "1000 s", "inflows": [inflow], "edges": [{"side": "north"}, {"side": "east"}]},
        terrain={"manning": road, "default_manning": 0.04},
        layers={"obstacles": write_layer(folder / "houses.gpkg", [polygon(path) for path in houses])},
    )
    level = ground + floods(study)[0].depth
    points = pd.read_csv(source / "ObservationPoints.csv", skipinitialspace=True).sort_values("ID")
    columns, up = ((points[["x", "y"]].to_numpy() - corner) // cell).astype(int).T
    observed = points["stage (ARR Report Final)"].to_numpy()
    return pd.DataFrame(
        {"observed_m": observed, "computed_m": level[len(level) - 1 - up, columns]}, points["ID"]
    )
