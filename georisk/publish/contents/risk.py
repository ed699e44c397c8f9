"""Individual and societal risk: the map, its contours, the FN curve and the verdicts."""

import numpy as np
import pandas as pd
import shapely
from contourpy import contour_generator
from geopandas import GeoDataFrame

from georisk.core.arrays import FloatArray
from georisk.publish.charts import draw_fn
from georisk.publish.map_figure import draw_map
from georisk.publish.publication import INDIVIDUAL_RISK_RASTER, RISK, SOURCES, Publication
from georisk.publish.themes import Style, Symbol
from georisk.publish.wording import power_of_ten
from georisk.risk.assessment import Assessment
from georisk.risk.criteria import INDIVIDUAL_LIMITS
from georisk.risk.events import GENERATED, NAMED, STORMS
from georisk.risk.totals import Risk

_SOURCE_TITLES = {
    NAMED: "Named scenarios alone",
    STORMS: "Storms alone",
    GENERATED: "Generated scenarios alone",
}
_CONTOUR_COLOUR = "#4d0013"
_CONTOUR_WIDTHS = {1e-6: 0.1, 1e-5: 0.25, 1e-4: 0.45}  # mm, by the limit of individual risk


def _add_contours(publication: Publication, individual_risk: FloatArray) -> None:
    """Write the lines along which the individual risk equals each published limit."""
    grid = publication.source_grid
    if min(grid.shape) < 2:
        return
    x, y = grid.centres(np.arange(grid.shape[0]), np.arange(grid.shape[1]))
    tracer = contour_generator(x, y, np.ma.masked_invalid(individual_risk), line_type="Separate")
    rows = []
    symbols = {}
    for limit in INDIVIDUAL_LIMITS:
        label = f"{power_of_ten(round(np.log10(limit.limit)))}: the {limit.name} limit"
        symbols[label] = Symbol(label, _CONTOUR_COLOUR, _CONTOUR_WIDTHS[limit.limit])
        if lines := tracer.lines(limit.limit):
            geometry = shapely.MultiLineString(lines)
            rows.append({"individual_risk": limit.limit, "criterion": label, "geometry": geometry})
    contours = GeoDataFrame(rows)
    style = Style(symbols, field="criterion")
    publication.add_layer("individual_risk_contours", "Individual-risk contours", contours, style, [RISK])


def source_table(assessment: Assessment) -> pd.DataFrame:
    """A row for each source of floods, with the totals that it would have on its own."""
    return pd.DataFrame({"source": name, **risk.totals} for name, risk in assessment.sources.items())


def _add_sources(publication: Publication, assessment: Assessment) -> None:
    publication.add_table("sources", source_table(assessment))
    for source, risk in assessment.sources.items():
        if risk.individual is not None:
            publication.add_table(f"fn_curve_{source}", risk.fn_curve)
            group = [SOURCES, _SOURCE_TITLES[source]]
            publication.add_raster(f"sources/{source}/individual_risk.tif", risk.individual, group)


def add_risk(publication: Publication, assessment: Assessment) -> None:
    """Write the tables and maps of the total risk, and of each source's if there are several."""
    risk = assessment.total
    publication.add_table("subbasins", risk.subbasins)
    publication.add_table("basins", risk.basins)
    publication.add_table("fn_curve", risk.fn_curve)
    publication.add_table("criteria", risk.criteria)
    if risk.individual is not None:
        publication.add_raster(
            INDIVIDUAL_RISK_RASTER, risk.individual, [RISK], probe="Individual risk a year"
        )
        _add_contours(publication, risk.individual)
    if len(assessment.sources) > 1:
        _add_sources(publication, assessment)


def tell_criteria(publication: Publication, risk: Risk) -> None:
    """List the verdict on each published limit, and say what standing those limits have."""
    verdicts = risk.criteria.drop(columns="criterion").rename(columns={"name": "criterion"})
    publication.tell(
        verdicts.dropna(axis=1, how="all"),
        "The limits are those that Miller et al. (2015) collect. They are proposals and guidance, and bind "
        "only where an authority has adopted them. ALARP: as low as reasonably practicable. A limit that is "
        "exceeded and shows no rate of failures cannot be met by stronger levees alone.",
    )


def _tell_societal_risk(publication: Publication, assessment: Assessment) -> None:
    publication.tell(
        "Societal risk is the chance each year of a flood that kills many at once. A limit is exceeded where "
        "the study's curve lies above its line."
    )
    curves = {"This study": assessment.total.fn_curve}
    if len(assessment.sources) > 1:
        for source, risk in assessment.sources.items():
            if len(risk.fn_curve):
                curves[_SOURCE_TITLES[source]] = risk.fn_curve
    figure = draw_fn(curves, assessment.band("fn_curve_bands"))
    publication.add_figure("fn_curve", figure, "The FN curve, and the published limit lines.")


def _tell_sources(publication: Publication, assessment: Assessment) -> None:
    text = "Each source of floods on its own."
    if GENERATED in assessment.sources:
        if assessment.storms and assessment.storms.in_2d:
            text += " The total leaves out the generated scenarios, whose floods the storms hold already."
        else:
            text += " In the total, the generated scenarios take the place of the storms' breaches."
    publication.tell(text, source_table(assessment))


def tell_risk(publication: Publication, assessment: Assessment) -> None:
    """Report the individual and societal risk against the limits, and by subbasin and source."""
    risk = assessment.total
    if risk.individual is None:
        return
    publication.add_section("Risk to life")
    publication.tell(
        "Individual risk is the chance each year that a person who lives at a spot dies in a flood, "
        "allowing for evacuation."
    )
    figure = draw_map(publication, publication.rasters[INDIVIDUAL_RISK_RASTER], "Individual risk")
    publication.add_figure("individual_risk", figure, "Individual risk from all the floods that count.")
    if not risk.fn_curve.empty:
        _tell_societal_risk(publication, assessment)
    tell_criteria(publication, risk)
    publication.tell(risk.subbasins)
    if len(assessment.sources) > 1:
        _tell_sources(publication, assessment)
