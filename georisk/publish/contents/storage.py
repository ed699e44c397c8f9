"""Each subbasin's stage-storage curve, and the sills between neighbours."""

import pandas as pd
from matplotlib.figure import Figure

from georisk.core.grid import Grid
from georisk.publish.charts import line_look, name_lines, new_chart
from georisk.publish.drawing import drawing
from georisk.publish.publication import Publication
from georisk.publish.wording import Units


def sills_in_crs(sills: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    return sills.assign(x=sills["x"] / grid.crs_unit, y=sills["y"] / grid.crs_unit)


@drawing
def _draw_storage(storage: pd.DataFrame, units: Units) -> Figure:
    figure, (axes,) = new_chart(height=3.2)
    curves = list(storage.groupby("subbasin", sort=False))
    # The last few high cells, such as the levees, would take up most of the chart.
    top = max(rows["stage_m"][rows["area_m2"] >= 0.95 * rows["area_m2"].max()].min() for _, rows in curves)
    scale, words = (1e3, "thousand") if units.feet else (1e6, "million")
    for number, (_, rows) in enumerate(curves):
        shown = rows[rows["stage_m"] <= top + 1]
        axes.plot(
            shown["volume_m3"] / units.of("m3").size / scale,
            shown["stage_m"] / units.of("m").size,
            **line_look(number),
        )
    axes.set(xlabel=f"Volume ({words} {units.of('m3').label})", ylabel=units.heading("stage_m"))
    axes.set_xlim(left=0)
    name_lines(figure, axes, [name for name, _ in curves])
    return figure


def tell_storage(publication: Publication, storage: pd.DataFrame, sills: pd.DataFrame) -> None:
    publication.add_table("storage", storage)
    publication.add_table("sills", sills_in_crs(sills, publication.grid))
    publication.add_section("Storage", level=3)
    publication.add_figure(
        "storage",
        _draw_storage(storage, publication.units),
        "The water that each subbasin holds below a stage.",
    )
    if not sills.empty:
        borders = sills.groupby(["subbasin", "neighbour"], sort=False, as_index=False)
        table = borders.agg(
            length_m=("length_m", "sum"), lowest_sill_m=("sill_m", "min"), median_sill_m=("sill_m", "median")
        )
        publication.tell(
            "Water passes between neighbouring subbasins once it tops the sill along their border.", table
        )
