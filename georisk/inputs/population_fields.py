"""Which fields of a layer count its people, and how many people each feature has."""

import re
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from georisk.core.arrays import FloatArray
from georisk.core.diagnostics import quoted
from georisk.core.grid import Grid
from georisk.formats.files import InputFile
from georisk.formats.layers.frames import POINTS, POLYGONS
from georisk.formats.layers.layer import Layer
from georisk.formats.missing import find_amount_codes
from georisk.formats.rasters.raster import Raster, is_raster

# Names such as POP10 and total_pop, which `init` takes for a count of people.
_LIKELY_FIELD = r"(tot(al)?_?)?pop(ulation)?_?(\d{2,4}|tot(al)?)?|people|persons|residents|inhabitants"
_AT_NIGHT = ("pop2amu65", "pop2amo65")  # the National Structure Inventory's people under and over 65


def _with_population_field(file: InputFile, name: str) -> InputFile:
    fields = file.spec.fields | {"population": name}
    return replace(file, spec=file.spec.model_copy(update={"fields": fields}))


def _is_structure_inventory(layer: Layer) -> bool:
    """Whether the layer has the National Structure Inventory's people, and no other field is named."""
    if "population" in layer.file.spec.fields or layer.column("population") is not None:
        return False
    return all(layer.column(name) is not None for name in _AT_NIGHT)


def _summed_fields(layer: Layer) -> list[str]:
    """The fields that add up to the population. A plus sign may also belong to a name, as in "age 65+"."""
    if _is_structure_inventory(layer):
        layer.file.assume(
            f"{layer.file.spec.path} has the National Structure Inventory's fields, so its people are those "
            f"there at night, {' + '.join(_AT_NIGHT)}. For the day, set fields = {{ population = "
            f'"pop2pmu65 + pop2pmo65" }} on {layer.file.key}.'
        )
        return list(_AT_NIGHT)
    given = layer.file.spec.fields.get("population", "population").strip()
    if given.lower() in (name.strip().lower() for name in layer.numeric_fields):
        return [given]
    separator = r"\s\+\s" if " + " in given else r"\+"
    names = [name.strip() for name in re.split(separator, given)]
    if not all(names):
        return [given]
    fields = {_population_column(layer, name).name for name in names}
    if len(fields) < len(names):
        raise layer.file.error(
            f'its population is "{given}", which counts a field twice. Name each once on {layer.file.key}.'
        )
    return names


def _population_column(layer: Layer, name: str) -> pd.Series:
    """The field that this name finds, however it is spelt."""
    mapped = copy(layer)
    mapped.file = _with_population_field(layer.file, name)
    column = mapped.column("population", required=True)
    assert column is not None
    return column


class PopulationLayer(Layer):
    """A layer of polygons or points that have people in them."""

    def __init__(self, file: InputFile, grid: Grid) -> None:
        super().__init__(file, grid, "feature", [POLYGONS, POINTS], ["id", "population"])

    def people(self) -> FloatArray:
        """The number of people in each feature. An empty value counts as 0."""
        names = _summed_fields(self)
        total = np.zeros(len(self.geometry))
        for name, people in zip(names, self._people_by_field(names), strict=True):
            is_empty = np.isnan(people)
            if is_empty.any():
                lacking = "no population, and count" if len(names) == 1 else f'no "{name}", which counts'
                first = self.label(int(is_empty.argmax()))
                self.file.warn(f"{is_empty.sum():,} features have {lacking} as 0. The first is {first}.")
            total += np.nan_to_num(people)
        if len(names) > 1:
            self.file.understood(f"people as the sum of {quoted(names)}")
        return total

    def _people_by_field(self, names: list[str]) -> FloatArray:
        """The people as [field, feature], with NaN where a value is empty or a code for that.

        A code such as 9999 is judged among the values of all the fields.
        """
        columns = [_population_column(self, name) for name in names]
        parsed = [self._parsed(column, False) for column in columns]
        people = np.array([values for values, _ in parsed])
        is_code = find_amount_codes(people.ravel()).reshape(people.shape) & np.isfinite(people)
        for column, (values, is_empty), is_code_in_field in zip(columns, parsed, is_code, strict=True):
            is_count = np.isfinite(values) & (values >= 0)
            is_wrong = ~(is_count | is_empty | is_code_in_field)
            self._refuse(column, is_wrong, lambda _: "Give a number from 0, or leave it empty.")
            self._warn_of_codes(column, is_code_in_field)
        return np.where(is_code, np.nan, people)


def name_population_field(file: InputFile, grid: Grid) -> InputFile:
    """Checks a new study's population file, and returns it with its field named if only one can be meant."""
    if is_raster(file):
        Raster(file)  # Opening it checks it.
        return file
    layer = PopulationLayer(file, grid)
    if _is_structure_inventory(layer):
        at_night = " + ".join(_AT_NIGHT)
        file.warn(
            f'has the National Structure Inventory\'s fields, so the study names "{at_night}", the people '
            "there at night."
        )
        return _with_population_field(file, at_night)
    likely = [name for name in layer.numeric_fields if re.fullmatch(_LIKELY_FIELD, name.lower())]
    if "population" not in file.spec.fields and layer.column("population") is None and len(likely) == 1:
        file.warn(
            f'has no field "population", so the study names "{likely[0]}". Check that it counts people.'
        )
        return _with_population_field(file, likely[0])
    for name in _summed_fields(layer):
        _population_column(layer, name)  # It refuses a field that is missing.
    return file
