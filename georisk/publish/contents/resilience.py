"""Resilience: the performance that floods take, how it comes back, and the time to a breach."""

import numpy as np
from matplotlib.figure import Figure

from georisk.decisions.resilience import Resilience
from georisk.inputs.model import Inputs
from georisk.publish.chart_style import line_look, name_lines, stacked_panels
from georisk.publish.drawing import drawing
from georisk.publish.map_figure import draw_map
from georisk.publish.publication import RESILIENCE, Publication


@drawing
def _draw_resilience(resilience: Resilience) -> Figure:
    """Each subbasin's recovery from a flood, above its chance of lasting without a breach."""
    figure, (recovery_axes, lasting_axes) = stacked_panels(2, panel_height=2.3, share_x=False)
    profiles = resilience.profiles
    lifetimes = list(resilience.time_to_failure.groupby("subbasin", sort=False))
    for order, (subbasin, lifetime) in enumerate(lifetimes):
        lasting_axes.plot(lifetime["year"], 100 * lifetime["reliability"], **line_look(order))
        if len(profiles):
            recovery = profiles[profiles["subbasin"] == subbasin]
            recovery_axes.plot(recovery["day"], 100 * recovery["performance"], **line_look(order))
    recovery_axes.set(xlabel="Days since the flood", ylabel="Performance (%)")
    lasting_axes.set(xlabel="Years from now", ylabel="Chance of no breach yet (%)")
    name_lines(figure, lasting_axes, [subbasin for subbasin, _ in lifetimes])
    return figure


def tell_resilience(publication: Publication, resilience: Resilience, inputs: Inputs, horizon: int) -> None:
    """Write and report each subbasin's resilience over the horizon, in years, and map the days lost."""
    table = resilience.subbasins
    publication.add_table("resilience", table)
    publication.add_table("time_to_failure", resilience.time_to_failure)

    publication.add_section("Resilience")
    index_columns = [column for column in table if column.startswith("index")]
    percent_kept = 100 * resilience.system["performance_kept"]
    percent_in_series = 100 * resilience.system["in_series"]
    publication.tell(
        f"Over {horizon} years, the city keeps {percent_kept:.3f} % of its performance, by simulation and "
        f"weighed by value. Taken in series, its subbasins keep {percent_in_series:.3f} %. Performance is "
        "the share of the value that is undamaged. It comes back while the basin is pumped dry and repaired.",
        table.drop(columns=index_columns),
    )

    # A cell outside every subbasin has the index -1, which picks the NaN at the end.
    days_lost = np.append(table["days_lost"], np.nan)[inputs.terrain.subbasin]
    entry = publication.add_raster("days_lost.tif", days_lost, [RESILIENCE])
    caption = f"The performance lost in {horizon} years, as days of a total standstill."
    publication.add_figure("resilience", draw_map(publication, entry, "Resilience"), caption)
    publication.add_figure(
        "recovery",
        _draw_resilience(resilience),
        "The resilience triangle of a mean disruption, and the time to a breach, which a basin's subbasins "
        "share.",
    )
    if index_columns:
        publication.tell(
            "Ayyub's (2019) indices, by the number of their equation. Eq. 3.17 tends to 1 as storms grow "
            "frequent, so it ranks options only where about one is expected in the horizon.",
            table[["subbasin", *index_columns]],
        )
