"""Gathers the items that a flood can damage from each layer, and gives each item its curve."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from georisk.core.series import CurvePoints
from georisk.formats.layers.layer import Layer
from georisk.formats.names import respelt
from georisk.inputs.damage_curves import (
    DamageCurves,
)

_TOTAL_LOSS = (np.zeros(1), np.ones(1))  # the curve of something that any water ruins


@dataclass
class ItemCollector:
    """The items so far, as `Exposure` describes them, and the curves that they use."""

    curves: DamageCurves
    used_curves: list[CurvePoints] = field(default_factory=list)
    tables: list[pd.DataFrame] = field(default_factory=list)

    def add(self, layer: Layer, part: str, items: pd.DataFrame, occupancies: list[str]) -> None:
        """Keeps those of a layer's items that have a value, each with the curve of its feature's occupancy.

        `items` has all the columns of `Exposure.items` but the layer, the part and the curve.
        """
        items = items[items["value"] > 0]
        codes, names = pd.factorize(np.array(occupancies, object)[items["feature"]])
        first_curve = len(self.used_curves)
        for code, name in enumerate(names):
            first_feature = items["feature"].iloc[np.argmax(codes == code)]
            self.used_curves.append(self._curve(layer, first_feature, name, part))
        self.tables.append(items.assign(curve=first_curve + codes, layer=layer.noun, part=part))

    def _curve(self, layer: Layer, feature: int, occupancy: str, part: str) -> CurvePoints:
        """An occupancy's curve. A line with no occupancy is wholly lost once it is wet.

        A missing curve is kept as a problem, and that same curve stands in so that the rest are checked.
        """
        label = f"{layer.file.spec.path}, {layer.label(feature)}"
        if occupancy or layer.noun != "line":
            with layer.file.diagnostics.collecting():
                return self.curves.find(occupancy, part, label)
        return _TOTAL_LOSS

    def all_items(self) -> pd.DataFrame:
        """The items of all layers as one table, which has its columns even if it has no rows."""
        empty = pd.DataFrame(dict.fromkeys(["feature", "cell", "curve"], np.zeros(0, int)))
        empty = empty.assign(ground=0.0, floor=0.0, share=1.0, value=0.0, layer="", part="")
        return pd.concat(self.tables or [empty], ignore_index=True).astype({"ground": float})


def read_occupancies(layer: Layer, required: bool = False) -> list[str]:
    """Each feature's occupancy, in the first of its spellings in the layer.

    The spellings share a curve in any case, so a second one needs no warning.
    """
    given = layer.texts("occupancy", required, respell=False)
    distinct = list(dict.fromkeys(given))
    spellings = dict(zip(distinct, respelt(distinct, distinct), strict=True))
    return [spellings[name] for name in given]
