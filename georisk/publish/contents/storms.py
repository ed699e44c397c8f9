"""The event tree's results: return-period maps, stage-frequency curves, and the reaches to fix first."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame
from matplotlib.figure import Figure

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import quoted
from georisk.flood.still import level_pool
from georisk.inputs.model import Inputs
from georisk.publish import themes
from georisk.publish.charts import line_look, name_lines, new_chart, period_axis, shade_levels
from georisk.publish.contents.floods_in_2d import tell_floods_in_2d
from georisk.publish.drawing import drawing
from georisk.publish.map_figure import draw_map
from georisk.publish.publication import RANKING, RETURN_PERIODS, Overlay, Publication
from georisk.publish.wording import Units, chance, number
from georisk.risk.refinement.return_periods import depths_reached, period_rates
from georisk.risk.storms import StormRisk


def _period_path(period: float) -> str:
    return f"return_periods/depth_{period:.10g}.tif"


def _ranked(storms: StormRisk, inputs: Inputs) -> GeoDataFrame:
    table = storms.tables["reach_ranking"]
    classes = np.searchsorted(themes.RANKING_BREAKS, table["stretch_share_removed"])
    table = table.assign(symbol=np.array(list(themes.RANKING.symbols))[classes])
    return GeoDataFrame(table, geometry=inputs.reaches.set_index("id").geometry[table["reach"]].to_numpy())


def _period_depths(storms: StormRisk, inputs: Inputs) -> Iterable[tuple[float, FloatArray]]:
    stages = {period: rows.to_numpy() for period, rows in storms.stages.groupby("return_period")["stage_m"]}
    if storms.in_2d is None:
        return ((period, level_pool(own, inputs.terrain).depth) for period, own in stages.items())
    events = storms.in_2d.events
    return zip(
        stages, depths_reached(events, [period_rates(events, *pair) for pair in stages.items()]), strict=True
    )


def add_storms(publication: Publication, storms: StormRisk, inputs: Inputs) -> None:
    for name, table in storms.tables.items():
        publication.add_table(name, table)
    for period, depth in _period_depths(storms, inputs):
        title = f"{period:,.10g}-year flood"
        publication.add_raster(_period_path(period), depth, [RETURN_PERIODS, title], f"Depth, {title}")
    if storms.has_reaches:
        title = "Risk removed if it could not fail"
        publication.add_layer("reach_ranking", title, _ranked(storms, inputs), themes.RANKING, [RANKING])


@drawing
def _draw_stage_frequency(table: pd.DataFrame, bands: pd.DataFrame | None, units: Units) -> Figure:
    """With bands, up to eight subbasins have a panel each."""
    curves, size = list(table.groupby("subbasin", sort=False)), units.of("m").size
    apart = bands is not None and len(curves) <= 8
    figure, panels = new_chart(len(curves), 1.7) if apart else new_chart(height=3.6)
    for order, (name, rows) in enumerate(curves):
        shown, axes = (
            rows[rows["annual_exceedance"] >= min(1e-4, rows["annual_exceedance"].max())],
            panels[order * apart],
        )
        axes.step(
            1 / shown["annual_exceedance"],
            shown["stage_m"] / size,
            where="post",
            **line_look(order * (not apart)),
        )
        period_axis(axes)
        axes.set_ylabel(units.heading("stage_m"))
        if apart and bands is not None:
            shade_levels(axes, bands[bands["subbasin"] == name], "stage_m", size)
            axes.set_xlim(1 / table["annual_exceedance"].max() / 1.5, 1e4)
            axes.set_title(name, loc="left", size=9)
            axes.label_outer()
    if apart:
        panels[0].legend(loc="upper left")
    else:
        name_lines(figure, panels[0], [name for name, _ in curves])
    return figure


def storm_findings(storms: StormRisk) -> list[str]:
    if not storms.has_reaches:
        return []
    found = [
        f"In storms, the chance that a levee or wall breaches is {chance(storms.breach_probability)} a year."
    ]
    ranking = storms.tables["reach_ranking"]
    first = ranking[ranking["stretch"].isin(ranking["stretch"][:1])]
    if (gain := first["stretch_share_removed"].max()) > 0:
        what = "reach to fix first is" if len(first) == 1 else "stretch to fix first is made of"
        found.append(
            f"The {what} {quoted(first['reach'])}. If it could not fail, the risk from storms would fall by "
            f"{100 * gain:.0f} %."
        )
    return found


def _ranking_to_read(ranking: pd.DataFrame) -> pd.DataFrame:
    unread = ["subbasin", "by_feature", "by_stability", "by_erosion"]
    if ranking["stretch"].is_unique:
        unread += ["stretch", "stretch_share_removed"]
    return ranking.drop(columns=unread)


def _tell_event_tree(publication: Publication, storms: StormRisk, inputs: Inputs) -> None:
    tables, sampled = storms.tables, storms.totals["sampled_states"]
    how = (
        f"{'Stages' if storms.in_2d else 'Stages and losses'} come from {sampled:,.0f} sampled states."
        if sampled
        else "Every state of the system was computed."
    )
    if sampled and not storms.in_2d and "expected_fatalities_error" in storms.totals:
        how += (
            " The standard error of the expected fatalities is "
            f"{number(storms.totals['expected_fatalities_error'])} a year."
        )
    publication.add_section("Storms")
    publication.tell(
        f"{len(tables['storms']):,} storms were taken through the event tree, with the water "
        f"{storms.routing}. The outer line's failure frequencies are computed, not sampled. {how}",
        tables["storm_categories"].replace("", np.nan).dropna(axis=1, how="all"),
    )
    if storms.in_2d:
        tell_floods_in_2d(publication, storms)
    publication.add_section("Which reach to fix first", level=3)
    ranking = Overlay("reach_ranking", "", "Line", themes.RANKING, _ranked(storms, inputs), {})
    figure = draw_map(
        publication,
        publication.rasters["terrain/ground.tif"],
        "Reaches by rank",
        [publication.overlays[0], ranking],
    )
    publication.add_figure(
        "reach_ranking",
        figure,
        "The share of the storms' risk that would go if a reach, with the rest of its "
        "stretch, could not fail.",
    )
    publication.tell(
        "The share of risk follows the water that each reach lets in. The share removed is smaller where "
        "another reach would fail anyway, or where overtopping does the harm. The reaches of one stretch are "
        "ranked together, by the share that would go if none of them could fail.",
        _ranking_to_read(tables["reach_ranking"]),
    )
    if "flood_timing" in tables:
        publication.add_section("How the floods rise and fall", level=3)
        publication.tell(
            "Means over the floods that come from outside, at each subbasin's lowest ground. A flood rises "
            "rapidly if it gains 1.5 m within 3 hours on any ground. Water is left standing where no pump "
            "takes it out, or where a breach lets the outside in for good. The time under water is that of "
            "the other floods.",
            tables["flood_timing"],
        )


def tell_storms(
    publication: Publication, storms: StormRisk, bands: pd.DataFrame | None, inputs: Inputs
) -> None:
    tables = storms.tables
    if storms.has_reaches:
        _tell_event_tree(publication, storms, inputs)
    publication.add_section("Flood levels by return period", level=3 if storms.has_reaches else 2)
    if storms.in_2d:
        publication.tell(
            "These stages are those of the level pools. The maps below come from the floods in 2D."
        )
    if len(tables["stage_frequency"]):
        figure = _draw_stage_frequency(tables["stage_frequency"], bands, publication.units)
        publication.add_figure(
            "stage_frequency", figure, "How high the water stands in each subbasin, and how seldom."
        )
    if storms.stages["stage_error_m"].any():
        publication.tell("The standard error is that of sampling the states, and no other.", storms.stages)
    else:
        publication.tell(storms.stages.drop(columns="stage_error_m"))
    for period in storms.stages["return_period"].unique():
        entry = publication.rasters[_period_path(period)]
        caption = f"Each subbasin at its own {period:,.10g}-year stage."
        if storms.in_2d:
            caption = f"Each cell at its own {period:,.10g}-year depth, from the floods in 2D."
        caption += " No one storm need do this everywhere at once."
        # The named scenarios' breaches have no part in these floods, so only the subbasins are drawn.
        figure = draw_map(publication, entry, entry.group[-1], publication.overlays[:1])
        publication.add_figure(f"return_period_{period:.10g}", figure, caption)
