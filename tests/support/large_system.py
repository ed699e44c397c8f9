"""A synthetic system of IPET's size: 135 reaches round 27 subbasins."""

from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from tests.support.studies import centres, write_layer, write_raster, write_study

SIDE, GAP, BASINS = 3000, 600, 9  # each basin is a row of three square subbasins


def write_large_system(
    folder: Path, storms: int, fragility: Path, samples: int = 32_000, routing: str = "ipet"
) -> Path:
    """With four days of half-hourly levels at every reach in every storm."""
    random = np.random.default_rng(2006)
    x, y = centres(3 * SIDE, BASINS * (SIDE + GAP), 50)
    bowls = 1 - 3.5 * np.abs(np.sin(np.pi * x / SIDE)) * np.sin(
        np.pi * np.minimum(y % (SIDE + GAP) / SIDE, 1)
    )
    write_raster(folder / "dem.tif", bowls - 0.8 * (1 + np.sin(y / 700)), 50)
    corners = [(column * SIDE, row * (SIDE + GAP)) for row in range(BASINS) for column in range(3)]
    squares = [shapely.box(west, south, west + SIDE, south + SIDE) for west, south in corners]
    names = [f"{chr(65 + number // 3)}{number % 3 + 1}" for number in range(len(squares))]
    lines = [
        shapely.LineString([(west + 600 * n, south), (west + 600 * (n + 1), south)])
        for west, south in corners
        for n in range(5)
    ]
    layers = {
        "subbasins": write_layer(
            folder / "subbasins.gpkg", squares, id=names, basin=[name[0] for name in names]
        ),
        "population": write_layer(
            folder / "people.gpkg", squares, population=random.integers(5000, 40_000, len(squares))
        ),
        "reaches": write_layer(
            folder / "reaches.gpkg",
            lines,
            crest=random.uniform(4, 5.5, len(lines)).round(2),
            type=random.choice(["levee", "wall"], len(lines)),
            material=random.choice(["clay", "hydraulic fill", "unknown"], len(lines)),
        ),
        "gates": write_layer(
            folder / "gates.gpkg",
            [line.centroid for line in lines[::5]],
            width=15,
            sill=1.5,
            open_probability=0.05,
        ),
        "pumps": write_layer(
            folder / "pumps.gpkg",
            [square.centroid for square in squares],
            capacity=10,
            reliability=0.8,
            backflow=2,
        ),
    }
    peaks = np.linspace(1.5, 6.5, storms)
    rates = np.exp(-peaks / 0.9)
    table = pd.DataFrame(
        {"storm": range(1, storms + 1), "rate": 0.15 * rates / rates.sum(), "rain_mm": 40 * peaks}
    )
    table.assign(category=peaks.astype(int)).to_csv(folder / "storms.csv", index=False)
    hours, north = np.arange(193) / 2, np.array([line.centroid.y for line in lines])
    tails = [f",{reach},{hour:g}," for reach in range(1, len(lines) + 1) for hour in hours]
    with (folder / "levels.csv").open("w") as file:
        file.write("storm,reach,time_h,level_m\n")
        for storm, peak in enumerate(peaks, 1):
            local = peak * (0.55 + 0.45 * np.exp(-(((north - random.uniform(0, north.max())) / 12_000) ** 2)))
            levels = 0.3 + (local[:, None] - 0.3) * np.exp(-(((hours - 48) / random.uniform(5, 12)) ** 2))
            file.write(
                "".join(
                    [
                        f"{storm}{tail}{level:.2f}\n"
                        for tail, level in zip(tails, levels.ravel().tolist(), strict=True)
                    ]
                )
            )
    hazard = {"storms": "storms.csv", "hydrographs": "levels.csv", "samples": samples, "routing": routing}
    return write_study(
        folder, layers=layers, hazard=hazard, defenses={"fragility": str(fragility)}, life={"evacuation": 0.8}
    )
