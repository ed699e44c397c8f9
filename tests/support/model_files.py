"""Writes other models' results on the ground of the town in `towns`."""

import netCDF4
import numpy as np
from pyproj import Transformer

from tests.support.studies import CRS, at

# A mesh with a square on each terrace.
CORNERS = np.array([at(x, y) for y in (0, 400) for x in (0, 200, 400, 600)])
SQUARES = np.array([[0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6]])


def write_netcdf(path, **variables):
    """Each variable is given as its values and its attributes. Returns the file's name."""
    with netCDF4.Dataset(path, "w") as file:
        for name, (values, attributes) in variables.items():
            values = np.asarray(values)
            sides = [file.createDimension(f"{name}{n}", size) for n, size in enumerate(values.shape)]
            file.createVariable(name, values.dtype, sides)[...] = values
            file[name].setncatts(attributes)
    return path.name


def write_adcirc_peaks(folder, levels):
    """Writes fort.14, maxele.63 and maxele.63.nc, with a peak level at each of CORNERS."""
    nodes = np.column_stack(Transformer.from_crs(CRS, 4326, always_xy=True).transform(*CORNERS.T))
    triangles = np.concatenate([SQUARES[:, :3], SQUARES[:, [0, 2, 3]]]) + 1
    lines = [f"{n} {x:.10f} {y:.10f} 1.0" for n, (x, y) in enumerate(nodes, 1)]
    lines += [f"{n} 3 {a} {b} {c}" for n, (a, b, c) in enumerate(triangles, 1)]
    (folder / "fort.14").write_text("\n".join(["synthetic", "6 8", *lines, "0 = open boundaries"]))
    records = [["86400 1", *(f"{n} {v}" for n, v in enumerate(own, 1))] for own in (levels, [4000] * 8)]
    (folder / "maxele.63").write_text("\n".join(["synthetic", "2 8 1 1 1", *records[0], *records[1]]))
    write_netcdf(
        folder / "maxele.63.nc",
        x=(nodes[:, 0], {"units": "degrees_east"}),
        y=(nodes[:, 1], {}),
        element=(triangles, {"start_index": 1}),
        zeta_max=(levels, {}),
    )
