"""Damage: the event loss table, the loss curve, and the expected damage by building and on the map."""

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame

from georisk.core.arrays import FloatArray
from georisk.inputs.buildings import PLACED
from georisk.inputs.model import Exposure, Inputs
from georisk.publish import themes
from georisk.publish.charts import draw_losses
from georisk.publish.map_figure import draw_map
from georisk.publish.publication import DAMAGE, Publication
from georisk.risk.assessment import Assessment
from georisk.risk.exceedance import value_at
from georisk.study.schema import TABLED_PERIODS

BLOCK, CROWD = 100.0, 12  # The map's blocks are at least so many m wide, and hold so many cells with a value.


def _density(expected: FloatArray, exposure: Exposure, inputs: Inputs) -> FloatArray:
    grid, inside = inputs.terrain.grid, inputs.terrain.inside
    side = round(
        max(BLOCK / grid.cell_size, np.sqrt(CROWD * inside.sum() / exposure.items["cell"].nunique()))
    )
    rows, columns = np.ogrid[: grid.shape[0], : grid.shape[1]]
    blocks = rows // side * (grid.shape[1] // side + 1) + columns // side
    hectares = np.bincount(blocks.ravel(), inside.ravel()) * grid.cell_area / 1e4
    summed = np.bincount(blocks.ravel()[exposure.items["cell"]], expected, len(hectares))
    return np.where(inside, (summed / np.maximum(hectares, 1e-12))[blocks], np.nan)


def building_table(expected: FloatArray | None, exposure: Exposure) -> GeoDataFrame:
    """The damage of one that is not in the study area is missing, not 0."""
    table, items = exposure.buildings.copy(), exposure.items
    if expected is not None and len(table):
        for part in ("structure", "contents"):
            own = ((items["layer"] == "building") & (items["part"] == part)).to_numpy()
            summed = np.bincount(items["feature"][own], expected[own], len(table))
            table[f"expected_{part}_damage"] = np.where(table["status"] == PLACED, summed, np.nan)
        table["expected_damage"] = table["expected_structure_damage"] + table["expected_contents_damage"]
    return table


def add_damage(publication: Publication, assessment: Assessment, inputs: Inputs) -> None:
    risk, exposure = assessment.total, inputs.exposure
    publication.add_table("loss_curve", risk.loss_curve)
    publication.add_table("event_losses", assessment.event_losses)
    if exposure is None:
        return
    if risk.items is not None and len(risk.items):
        publication.add_raster("expected_damage.tif", _density(risk.items, exposure, inputs), [DAMAGE])
    if len(buildings := building_table(risk.items, exposure)):
        publication.add_table("buildings", pd.DataFrame(buildings).drop(columns="geometry"))
        share = buildings.get("expected_damage", np.nan) / (buildings["value"] + buildings["contents_value"])
        classes = np.where(
            buildings["status"] == PLACED, np.searchsorted(themes.BUILDING_BREAKS, share.fillna(0)), -1
        )
        buildings["symbol"] = np.array(list(themes.BUILDINGS.symbols))[classes]
        points = buildings.set_geometry(buildings.representative_point())
        publication.add_layer("buildings", "Buildings: value lost a year", points, themes.BUILDINGS, [DAMAGE])


def tell_damage(publication: Publication, assessment: Assessment, inputs: Inputs) -> None:
    risk, units = assessment.total, publication.units
    if "expected_damage" not in risk.totals:
        return
    publication.add_section("Damage")
    method = "That is the sum of each event's rate times its damage."
    if not (inputs.spec.hazard and inputs.spec.hazard.causes):
        method += " Nothing is added for rarer or commoner floods."
    if assessment.families:
        method = "Floods by return period count with their tails, as the next section shows."
    publication.tell(
        f"Averaged over the years, floods do {units.money(risk.totals['expected_damage'])} of direct "
        f"damage a year. {method}"
    )
    if entry := publication.rasters.get("expected_damage.tif"):
        caption = "Expected damage, averaged over blocks, since single buildings would be specks."
        caption += " Elevation-loss curves have no place on it." * bool(inputs.spec.damage.elevation_loss)
        publication.add_figure("expected_damage", draw_map(publication, entry, "Expected damage"), caption)
    if len(curve := risk.loss_curve):
        figure = draw_losses({"This study": curve}, assessment.band("loss_curve_bands"), units)
        publication.add_figure("loss_curve", figure, "The loss-exceedance curve.")
        rates = curve["annual_exceedance"].to_numpy()
        damage = [
            np.nan_to_num(value_at(curve["damage"].to_numpy(), rates, 1 / period))
            for period in TABLED_PERIODS
        ]
        publication.tell(pd.DataFrame({"return_period": TABLED_PERIODS, "damage": damage}))
    if inputs.exposure:
        publication.tell(risk.subbasins[["subbasin", "basin", "expected_damage"]])
