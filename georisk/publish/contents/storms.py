"""The event tree's results: return-period maps, stage-frequency curves, and the reaches to fix first."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import quoted
from georisk.flood.still import level_pool
from georisk.inputs.model import Inputs
from georisk.publish import themes
from georisk.publish.chart_style import (
    FONT_SIZE,
    line_look,
    name_lines,
    new_chart,
    period_axis,
    shade_level_bands,
    stacked_panels,
)
from georisk.publish.contents.floods_in_2d import tell_floods_in_2d
from georisk.publish.drawing import drawing
from georisk.publish.map_figure import draw_map
from georisk.publish.publication import GROUND_RASTER, RANKING, RETURN_PERIODS, Overlay, Publication
from georisk.publish.wording import Units, chance, number, without_blank_columns
from georisk.risk.refinement.return_periods import depths_reached, period_rates
from georisk.risk.storms import StormRisk

_MOST_PANELS = 8  # subbasins that get a panel each
_LONGEST_PERIOD = 1e4  # years, on the chart of stages


def _period_path(period: float) -> str:
    return f"return_periods/depth_{period:.10g}.tif"


def _ranking_layer(storms: StormRisk, inputs: Inputs) -> GeoDataFrame:
    """The ranking on the reaches' lines, each with the symbol for the share that its stretch removes."""
    ranking = storms.tables["reach_ranking"]
    classes = np.searchsorted(themes.RANKING_BREAKS, ranking["stretch_share_removed"])
    symbol_keys = np.array(list(themes.RANKING.symbols))
    lines = inputs.reaches.set_index("id").geometry[ranking["reach"]]
    return GeoDataFrame(ranking.assign(symbol=symbol_keys[classes]), geometry=lines.to_numpy())


def _period_depths(storms: StormRisk, inputs: Inputs) -> Iterator[tuple[float, FloatArray]]:
    """Each return period with its map of depths in m: from the floods in 2D, or else of level pools."""
    stages_by_period = {
        period: stages.to_numpy() for period, stages in storms.stages.groupby("return_period")["stage_m"]
    }
    if storms.in_2d is None:
        for period, stages in stages_by_period.items():
            yield period, level_pool(stages, inputs.terrain).depth
        return
    events = storms.in_2d.events
    rates = [period_rates(events, period, stages) for period, stages in stages_by_period.items()]
    yield from zip(stages_by_period, depths_reached(events, rates), strict=True)


def add_storms(publication: Publication, storms: StormRisk, inputs: Inputs) -> None:
    """Write the event tree's tables, a map of depths for each return period, and the ranking's layer."""
    for name, table in storms.tables.items():
        publication.add_table(name, table)
    for period, depth in _period_depths(storms, inputs):
        title = f"{period:,.10g}-year flood"
        publication.add_raster(_period_path(period), depth, [RETURN_PERIODS, title], probe=f"Depth, {title}")
    if storms.has_reaches:
        ranking = _ranking_layer(storms, inputs)
        title = "Risk removed if it could not fail"
        publication.add_layer("reach_ranking", title, ranking, themes.RANKING, [RANKING])


def _draw_stage_curve(axes: Axes, curve: pd.DataFrame, order: int, units: Units) -> None:
    # A subbasin that floods more seldom than the chart shows still gets its first point.
    least_rate = min(1 / _LONGEST_PERIOD, curve["annual_exceedance"].max())
    shown = curve[curve["annual_exceedance"] >= least_rate]
    stages = shown["stage_m"] / units.of("m").size
    axes.step(1 / shown["annual_exceedance"], stages, where="post", **line_look(order))
    period_axis(axes)
    axes.set_ylabel(units.heading("stage_m"))


@drawing
def _draw_stage_frequency(table: pd.DataFrame, bands: pd.DataFrame | None, units: Units) -> Figure:
    """Every subbasin's curve on one panel. With bands of uncertainty, a few subbasins have a panel each."""
    curves = list(table.groupby("subbasin", sort=False))
    if bands is None or len(curves) > _MOST_PANELS:
        figure, axes = new_chart(height=3.6)
        for order, (_, curve) in enumerate(curves):
            _draw_stage_curve(axes, curve, order, units)
        name_lines(figure, axes, [name for name, _ in curves])
        return figure

    figure, panels = stacked_panels(len(curves), panel_height=1.7)
    shortest_period = 1 / table["annual_exceedance"].max()
    for axes, (name, curve) in zip(panels, curves, strict=True):
        _draw_stage_curve(axes, curve, 0, units)
        shade_level_bands(axes, bands[bands["subbasin"] == name], "stage_m", units.of("m").size)
        axes.set_xlim(shortest_period / 1.5, _LONGEST_PERIOD)
        axes.set_title(name, loc="left", size=FONT_SIZE)
        axes.label_outer()
    panels[0].legend(loc="upper left")
    return figure


def storm_findings(storms: StormRisk) -> list[str]:
    """The findings on the levees: how often they breach, and which reach or stretch to fix first."""
    if not storms.has_reaches:
        return []
    findings = [
        f"In storms, the chance that a levee or wall breaches is {chance(storms.breach_probability)} a year."
    ]
    ranking = storms.tables["reach_ranking"]
    first_stretch = ranking[ranking["stretch"].isin(ranking["stretch"].head(1))]
    share_removed = first_stretch["stretch_share_removed"].max()
    if share_removed > 0:
        subject = "reach to fix first is" if len(first_stretch) == 1 else "stretch to fix first is made of"
        findings.append(
            f"The {subject} {quoted(first_stretch['reach'])}. If it could not fail, the risk from storms "
            f"would fall by {100 * share_removed:.0f} %."
        )
    return findings


def _sampling_sentences(storms: StormRisk) -> str:
    """Whether the states of the system were sampled, and with what error."""
    sampled_states = storms.totals["sampled_states"]
    if not sampled_states:
        return "Every state of the system was computed."
    if storms.in_2d:
        return f"Stages come from {sampled_states:,.0f} sampled states."
    text = f"Stages and losses come from {sampled_states:,.0f} sampled states."
    if "expected_fatalities_error" in storms.totals:
        error = number(storms.totals["expected_fatalities_error"])
        text += f" The standard error of the expected fatalities is {error} a year."
    return text


def _tell_event_tree(publication: Publication, storms: StormRisk) -> None:
    publication.add_section("Storms")
    publication.tell(
        f"{len(storms.tables['storms']):,} storms were taken through the event tree, with the water "
        f"{storms.routing}. The outer line's failure frequencies are computed, not sampled. "
        f"{_sampling_sentences(storms)}",
        without_blank_columns(storms.tables["storm_categories"]),
    )


def _tell_ranking(publication: Publication, storms: StormRisk, inputs: Inputs) -> None:
    publication.add_section("Which reach to fix first", level=3)
    subbasins = publication.overlays[0]
    ranked_reaches = Overlay("reach_ranking", "", "Line", themes.RANKING, _ranking_layer(storms, inputs), {})
    ground = publication.rasters[GROUND_RASTER]
    publication.add_figure(
        "reach_ranking",
        draw_map(publication, ground, "Reaches by rank", [subbasins, ranked_reaches]),
        "The share of the storms' risk that would go if a reach, with the rest of its stretch, could not "
        "fail.",
    )
    ranking = storms.tables["reach_ranking"]
    unlisted_columns = ["subbasin", "by_feature", "by_stability", "by_erosion"]
    if ranking["stretch"].is_unique:
        unlisted_columns += ["stretch", "stretch_share_removed"]
    publication.tell(
        "The share of risk follows the water that each reach lets in. The share removed is smaller where "
        "another reach would fail anyway, or where overtopping does the harm. The reaches of one stretch are "
        "ranked together, by the share that would go if none of them could fail.",
        ranking.drop(columns=unlisted_columns),
    )


def _tell_timing(publication: Publication, timing: pd.DataFrame) -> None:
    publication.add_section("How the floods rise and fall", level=3)
    publication.tell(
        "Means over the floods that come from outside, at each subbasin's lowest ground. A flood rises "
        "rapidly if it gains 1.5 m within 3 hours on any ground. Water is left standing where no pump "
        "takes it out, or where a breach lets the outside in for good. The time under water is that of "
        "the other floods.",
        timing,
    )


def _tell_flood_levels(publication: Publication, storms: StormRisk, bands: pd.DataFrame | None) -> None:
    publication.add_section("Flood levels by return period", level=3 if storms.has_reaches else 2)
    if storms.in_2d:
        publication.tell(
            "These stages are those of the level pools. The maps below come from the floods in 2D."
        )
    curves = storms.tables["stage_frequency"]
    if len(curves):
        figure = _draw_stage_frequency(curves, bands, publication.units)
        caption = "How high the water stands in each subbasin, and how seldom."
        publication.add_figure("stage_frequency", figure, caption)
    if storms.stages["stage_error_m"].any():
        publication.tell("The standard error is that of sampling the states, and no other.", storms.stages)
    else:
        publication.tell(storms.stages.drop(columns="stage_error_m"))


def _tell_period_maps(publication: Publication, storms: StormRisk) -> None:
    # The named scenarios' breaches have no part in these floods, so only the subbasins are drawn.
    only_subbasins = publication.overlays[:1]
    for period in storms.stages["return_period"].unique():
        if storms.in_2d:
            caption = f"Each cell at its own {period:,.10g}-year depth, from the floods in 2D."
        else:
            caption = f"Each subbasin at its own {period:,.10g}-year stage."
        caption += " No one storm need do this everywhere at once."
        entry = publication.rasters[_period_path(period)]
        figure = draw_map(publication, entry, entry.group[-1], only_subbasins)
        publication.add_figure(f"return_period_{period:.10g}", figure, caption)


def tell_storms(
    publication: Publication, storms: StormRisk, bands: pd.DataFrame | None, inputs: Inputs
) -> None:
    """Report on the event tree, if there are reaches, and on the floods by return period.

    `bands` are the fractiles of the stage-frequency curves, if the study has uncertainty.
    """
    if storms.has_reaches:
        _tell_event_tree(publication, storms)
        if storms.in_2d:
            tell_floods_in_2d(publication, storms)
        _tell_ranking(publication, storms, inputs)
        if "flood_timing" in storms.tables:
            _tell_timing(publication, storms.tables["flood_timing"])
    _tell_flood_levels(publication, storms, bands)
    _tell_period_maps(publication, storms)
