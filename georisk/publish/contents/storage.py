"""Each subbasin's stage-storage curve, and the sills between neighbours."""

import pandas as pd
from matplotlib.figure import Figure

from georisk.core.grid import Grid
from georisk.publish.chart_style import line_look, name_lines, new_chart
from georisk.publish.drawing import drawing
from georisk.publish.publication import Publication
from georisk.publish.wording import Units

# The last few high cells, such as the levees, would take up most of the chart. So it ends a little above the
# stage at which this share of every subbasin's area is under water.
_CHARTED_AREA_SHARE = 0.95
_HEADROOM = 1  # m


def sills_in_crs(sills: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    """The table of sills with its x and y in the unit of the grid's CRS, from the grid's metres."""
    return sills.assign(x=sills["x"] / grid.crs_unit, y=sills["y"] / grid.crs_unit)


def _nearly_covering_stage(curve: pd.DataFrame) -> float:
    is_nearly_covered = curve["area_m2"] >= _CHARTED_AREA_SHARE * curve["area_m2"].max()
    stage: float = curve["stage_m"][is_nearly_covered].min()
    return stage


@drawing
def _draw_storage(storage: pd.DataFrame, units: Units) -> Figure:
    figure, axes = new_chart(height=3.2)
    curves = list(storage.groupby("subbasin", sort=False))
    top = max(_nearly_covering_stage(curve) for _, curve in curves) + _HEADROOM
    volume_unit = units.of("m3")
    multiple, multiple_name = (1e3, "thousand") if units.feet else (1e6, "million")
    for order, (_, curve) in enumerate(curves):
        shown = curve[curve["stage_m"] <= top]
        volumes = shown["volume_m3"] / volume_unit.size / multiple
        stages = shown["stage_m"] / units.of("m").size
        axes.plot(volumes, stages, **line_look(order))
    axes.set(xlabel=f"Volume ({multiple_name} {volume_unit.label})", ylabel=units.heading("stage_m"))
    axes.set_xlim(left=0)
    name_lines(figure, axes, [name for name, _ in curves])
    return figure


def tell_storage(publication: Publication, storage: pd.DataFrame, sills: pd.DataFrame) -> None:
    """Write the tables of storage and sills, chart the curves, and sum up the sills along each border."""
    publication.add_table("storage", storage)
    publication.add_table("sills", sills_in_crs(sills, publication.grid))
    publication.add_section("Storage", level=3)
    figure = _draw_storage(storage, publication.units)
    publication.add_figure("storage", figure, "The water that each subbasin holds below a stage.")
    if sills.empty:
        return
    borders = sills.groupby(["subbasin", "neighbour"], sort=False, as_index=False).agg(
        length_m=("length_m", "sum"), lowest_sill_m=("sill_m", "min"), median_sill_m=("sill_m", "median")
    )
    publication.tell(
        "Water passes between neighbouring subbasins once it tops the sill along their border.", borders
    )
