"""Individual and societal risk: the map, its contours, the FN curve and the verdicts."""

import numpy as np
import pandas as pd
import shapely
from contourpy import contour_generator
from geopandas import GeoDataFrame

from georisk.core.arrays import FloatArray
from georisk.core.grid import Grid
from georisk.publish.charts import draw_fn
from georisk.publish.map_figure import draw_map
from georisk.publish.publication import RISK, SOURCES, Publication
from georisk.publish.themes import Style, Symbol
from georisk.publish.wording import power_of_ten
from georisk.risk.assessment import Assessment
from georisk.risk.criteria import INDIVIDUAL_LIMITS
from georisk.risk.events import GENERATED, NAMED, STORMS
from georisk.risk.totals import Risk

_SOURCES = {NAMED: "Named scenarios alone", STORMS: "Storms alone", GENERATED: "Generated scenarios alone"}
_CONTOUR_WIDTHS = {1e-6: 0.1, 1e-5: 0.25, 1e-4: 0.45}


def _contours(risk: FloatArray, grid: Grid) -> tuple[GeoDataFrame, Style]:
    x, y = grid.centres(np.arange(grid.shape[0]), np.arange(grid.shape[1]))
    rows, symbols = [], {}
    for limit in INDIVIDUAL_LIMITS if min(grid.shape) > 1 else ():
        label = f"{power_of_ten(round(np.log10(limit.limit)))}: the {limit.name} limit"
        symbols[label] = Symbol(label, "#4d0013", _CONTOUR_WIDTHS[limit.limit])
        if lines := contour_generator(x, y, np.ma.masked_invalid(risk), line_type="Separate").lines(
            limit.limit
        ):
            rows.append(
                {
                    "individual_risk": limit.limit,
                    "criterion": label,
                    "geometry": shapely.MultiLineString(lines),
                }
            )
    return GeoDataFrame(rows), Style(symbols, "criterion")


def source_table(assessment: Assessment) -> pd.DataFrame:
    return pd.DataFrame({"source": name, **risk.totals} for name, risk in assessment.sources.items())


def add_risk(publication: Publication, assessment: Assessment) -> None:
    risk = assessment.total
    for name in ("subbasins", "basins", "fn_curve", "criteria"):
        publication.add_table(name, getattr(risk, name))
    if risk.individual is not None:
        publication.add_raster("individual_risk.tif", risk.individual, [RISK], probe="Individual risk a year")
        contours, style = _contours(risk.individual, publication.source_grid)
        publication.add_layer("individual_risk_contours", "Individual-risk contours", contours, style, [RISK])
    if len(assessment.sources) > 1:
        publication.add_table("sources", source_table(assessment))
        for name, own in assessment.sources.items():
            if own.individual is None:
                continue
            publication.add_table(f"fn_curve_{name}", own.fn_curve)
            publication.add_raster(
                f"sources/{name}/individual_risk.tif", own.individual, [SOURCES, _SOURCES[name]]
            )


def tell_criteria(publication: Publication, risk: Risk) -> None:
    publication.tell(
        risk.criteria.drop(columns="criterion")
        .rename(columns={"name": "criterion"})
        .dropna(axis=1, how="all"),
        "The limits are those that Miller et al. (2015) collect. They are proposals and guidance, and "
        "bind only where "
        "an authority has adopted them. ALARP: as low as reasonably practicable. A limit that is exceeded "
        "and shows no "
        "rate of failures cannot be met by stronger levees alone.",
    )


def tell_risk(publication: Publication, assessment: Assessment) -> None:
    risk, apart = assessment.total, assessment.sources if len(assessment.sources) > 1 else {}
    if risk.individual is None:
        return
    publication.add_section("Risk to life")
    publication.tell(
        "Individual risk is the chance each year that a person who lives at a spot dies in a flood, "
        "allowing for evacuation."
    )
    figure = draw_map(publication, publication.opening_raster, "Individual risk")
    publication.add_figure("individual_risk", figure, "Individual risk from all the floods that count.")
    if not risk.fn_curve.empty:
        publication.tell(
            "Societal risk is the chance each year of a flood that kills many at once. "
            "A limit is exceeded where the study's curve lies above its line."
        )
        curves = {"This study": risk.fn_curve} | {
            _SOURCES[name]: own.fn_curve for name, own in apart.items() if len(own.fn_curve)
        }
        publication.add_figure(
            "fn_curve",
            draw_fn(curves, assessment.band("fn_curve_bands")),
            "The FN curve, and the published limit lines.",
        )
    tell_criteria(publication, risk)
    publication.tell(risk.subbasins)
    if apart:
        stand_in = ""
        if GENERATED in apart and assessment.storms and assessment.storms.in_2d:
            stand_in = " The total leaves out the generated scenarios, whose floods the storms hold already."
        elif GENERATED in apart:
            stand_in = " In the total, the generated scenarios take the place of the storms' breaches."
        publication.tell(f"Each source of floods on its own.{stand_in}", source_table(assessment))
