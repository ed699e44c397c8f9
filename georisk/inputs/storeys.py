"""How much of a tall building's value its damage curve speaks for."""

import numpy as np
from scipy.constants import foot

from georisk.core.arrays import FloatArray
from georisk.formats.layers.layer import Layer

STOREY_ROLES = ("storeys", "stories")
_FIELDS = (*STOREY_ROLES, "num_story")  # The last is the National Structure Inventory's.
STOREY_HEIGHT = 9 * foot
MOST_STOREYS = 200  # No building has more.


def read_storeys(layer: Layer) -> FloatArray:
    """Each building's storeys, from the first field that gives them.

    They are NaN where they are not known, which inventories also write as 0.
    """
    mapped = [role for role in STOREY_ROLES if role in layer.file.spec.fields]
    storeys = np.full(len(layer.geometry), np.nan)
    for role in mapped or _FIELDS:
        is_unknown = np.isnan(storeys)
        if not is_unknown.any():
            break
        column = layer.column(role)
        if column is not None:
            layer.file.understood(f'storeys from "{column.name}"')
            given = layer.numbers(role, least=0, most=MOST_STOREYS)
            storeys = np.where(is_unknown & (given > 0), given, storeys)
    return storeys


def share_in_reach(storeys: FloatArray, last_depth: FloatArray) -> FloatArray:
    """The share of a building's value, and of its contents', that lies in the storeys its curve covers.

    It is min(1, ceil(D / 9 ft) / N), as in the USACE's go-consequences (structures/structure.go). D is
    `last_depth`, the last depth over the floor of the structure's curve in m, and N is `storeys`. A curve
    covers at least one storey, and the share is 1 where N is NaN.
    """
    # The small allowance makes 18 ft two storeys, however it was rounded.
    covered = np.maximum(np.ceil(last_depth / STOREY_HEIGHT - 1e-4), 1)
    return np.fmin(covered / storeys, 1)
