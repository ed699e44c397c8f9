"""Damage: the event loss table, the loss curve, and the expected damage by building and on the map."""

import numpy as np
import pandas as pd
from geopandas import GeoDataFrame
from scipy.constants import hectare

from georisk.core.arrays import FloatArray, IntArray
from georisk.inputs.buildings import PLACED
from georisk.inputs.model import Exposure, Inputs, Terrain
from georisk.publish import themes
from georisk.publish.charts import draw_losses
from georisk.publish.map_figure import draw_map
from georisk.publish.publication import DAMAGE, Publication
from georisk.publish.writers import without_geometry
from georisk.risk.assessment import Assessment
from georisk.risk.exceedance import value_at
from georisk.study.schema import TABLED_PERIODS

_DAMAGE_RASTER = "expected_damage.tif"

# Single buildings would be specks on the map, so damage is averaged over square blocks of cells.
_LEAST_BLOCK_WIDTH = 100.0  # m
_LEAST_VALUED_CELLS = 12  # cells that hold something of value, in a block on average


def _block_numbers(exposure: Exposure, terrain: Terrain) -> IntArray:
    """The number of the block in which each cell lies."""
    grid = terrain.grid
    valued_cells = exposure.items["cell"].nunique()
    side_for_width = _LEAST_BLOCK_WIDTH / grid.cell_size
    side_for_values = np.sqrt(_LEAST_VALUED_CELLS * terrain.inside.sum() / valued_cells)
    side = round(max(side_for_width, side_for_values))  # cells
    blocks_in_a_row = grid.shape[1] // side + 1
    rows, columns = np.ogrid[: grid.shape[0], : grid.shape[1]]
    blocks: IntArray = rows // side * blocks_in_a_row + columns // side
    return blocks


def _damage_per_hectare(item_damage: FloatArray, exposure: Exposure, terrain: Terrain) -> FloatArray:
    """A map of each block's expected damage a year, over its hectares within the study area."""
    blocks = _block_numbers(exposure, terrain)
    cells_inside = np.bincount(blocks.ravel(), weights=terrain.inside.ravel())
    hectares = cells_inside * terrain.grid.cell_area / hectare
    item_blocks = blocks.ravel()[exposure.items["cell"]]
    block_damage = np.bincount(item_blocks, weights=item_damage, minlength=len(hectares))
    density = block_damage / np.maximum(hectares, 1e-12)  # A block may lie wholly outside.
    return np.where(terrain.inside, density[blocks], np.nan)


def building_table(item_damage: FloatArray | None, exposure: Exposure) -> GeoDataFrame:
    """The buildings with their expected damage a year, from that of each item of the exposure.

    The damage of a building that is not in the study area is missing, not 0.
    """
    buildings = exposure.buildings.copy()
    if item_damage is None or not len(buildings):
        return buildings
    items = exposure.items
    for part in ("structure", "contents"):
        is_part = ((items["layer"] == "building") & (items["part"] == part)).to_numpy()
        damage = np.bincount(items["feature"][is_part], item_damage[is_part], minlength=len(buildings))
        buildings[f"expected_{part}_damage"] = np.where(buildings["status"] == PLACED, damage, np.nan)
    buildings["expected_damage"] = (
        buildings["expected_structure_damage"] + buildings["expected_contents_damage"]
    )
    return buildings


def _add_buildings(publication: Publication, buildings: GeoDataFrame) -> None:
    """Write the table of buildings, and their points, coloured by the share of their value lost a year."""
    publication.add_table("buildings", without_geometry(buildings))
    share_lost = buildings.get("expected_damage", np.nan) / (buildings["value"] + buildings["contents_value"])
    classes = np.searchsorted(themes.BUILDING_BREAKS, share_lost.fillna(0))
    symbol_keys = np.array(list(themes.BUILDINGS.symbols))
    buildings["symbol"] = np.where(buildings["status"] == PLACED, symbol_keys[classes], "unknown")
    points = buildings.set_geometry(buildings.representative_point())
    publication.add_layer("buildings", "Buildings: value lost a year", points, themes.BUILDINGS, [DAMAGE])


def add_damage(publication: Publication, assessment: Assessment, inputs: Inputs) -> None:
    """Write the loss curve and the events' losses, and the expected damage on the map and by building."""
    risk = assessment.total
    publication.add_table("loss_curve", risk.loss_curve)
    publication.add_table("event_losses", assessment.event_losses)
    exposure = inputs.exposure
    if exposure is None:
        return
    if risk.items is not None and len(risk.items):
        density = _damage_per_hectare(risk.items, exposure, inputs.terrain)
        publication.add_raster(_DAMAGE_RASTER, density, [DAMAGE])
    buildings = building_table(risk.items, exposure)
    if len(buildings):
        _add_buildings(publication, buildings)


def _method_sentences(assessment: Assessment, inputs: Inputs) -> str:
    if assessment.families:
        return "Floods by return period count with their tails, as the next section shows."
    text = "That is the sum of each event's rate times its damage."
    if not (inputs.spec.hazard and inputs.spec.hazard.causes):
        text += " Nothing is added for rarer or commoner floods."
    return text


def _damage_by_period(loss_curve: pd.DataFrame) -> pd.DataFrame:
    """The damage at each tabled return period. It is 0 where no flood is that common."""
    damages = loss_curve["damage"].to_numpy()
    rates = loss_curve["annual_exceedance"].to_numpy()
    period_damages = [np.nan_to_num(value_at(damages, rates, 1 / period)) for period in TABLED_PERIODS]
    return pd.DataFrame({"return_period": TABLED_PERIODS, "damage": period_damages})


def tell_damage(publication: Publication, assessment: Assessment, inputs: Inputs) -> None:
    """Report the expected damage, with its map, its loss curve and its split over the subbasins."""
    risk = assessment.total
    units = publication.units
    if "expected_damage" not in risk.totals:
        return
    publication.add_section("Damage")
    publication.tell(
        f"Averaged over the years, floods do {units.money(risk.totals['expected_damage'])} of direct "
        f"damage a year. {_method_sentences(assessment, inputs)}"
    )
    if entry := publication.rasters.get(_DAMAGE_RASTER):
        caption = "Expected damage, averaged over blocks, since single buildings would be specks."
        if inputs.spec.damage.elevation_loss:
            caption += " Elevation-loss curves have no place on it."
        publication.add_figure("expected_damage", draw_map(publication, entry, "Expected damage"), caption)
    if len(risk.loss_curve):
        figure = draw_losses({"This study": risk.loss_curve}, assessment.band("loss_curve_bands"), units)
        publication.add_figure("loss_curve", figure, "The loss-exceedance curve.")
        publication.tell(_damage_by_period(risk.loss_curve))
    if inputs.exposure:
        publication.tell(risk.subbasins[["subbasin", "basin", "expected_damage"]])
