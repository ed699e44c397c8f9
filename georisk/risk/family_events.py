"""A family of floods by return period, as a set of events.

The expected loss is the area under the curve of the loss L against the annual exceedance probability p. By
the trapezoidal rule, that is Σ (p_i - p_i+1) (L_i + L_i+1) / 2 over the floods i, plus the two tails.

`hazard.families` cuts the range of p into thin slices, so that the exceedance curves follow the same straight
lines. Each slice is one event here. Its rate is its width, and its loss is a blend of the floods around it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from georisk.core.arrays import BoolArray, FloatArray, divided
from georisk.core.diagnostics import Diagnostics
from georisk.hazard.families import COMMON_TAIL, RARE_TAIL, Family
from georisk.inputs.model import Inputs
from georisk.risk.events import (
    NAMED,
    Aftermath,
    EventLosses,
    PlaceLosses,
    SubbasinLosses,
    event_losses,
    flood_probability,
    map_individual_risk,
    sum_over_subbasins,
)
from georisk.risk.mapped_events import MappedEvent, failed_basins
from georisk.risk.mortality_classes import CLASSES, mortality_scale
from georisk.risk.sampling import Sample

_NOTICED_EXCESS = 0.01  # the share of the expected damage that may lie above the value at risk unremarked


@dataclass(frozen=True)
class FamilyEvents:
    """The `EventSet` of one family, with an event for each slice of the annual exceedance probability."""

    inputs: Inputs
    family: Family
    floods: list[MappedEvent]  # in the family's order
    items: FloatArray | None  # the best estimate's damage a year to each item of the exposure

    def protected(self, level: float) -> "FamilyEvents":
        """The family without the floods whose annual exceedance probability is above `level`."""
        return replace(self, family=self.family.protected(level), items=None)

    @property
    def _flooding_key(self) -> str:
        return f"family {self.family.spec.name}"

    def _rates(self, sample: Sample) -> FloatArray:
        """By slice. They vary with the sample only if the family gives the length of its record."""
        spec = self.family.spec
        uncertainty = self.inputs.spec.uncertainty
        standard_errors = 0.0
        if spec.years and uncertainty and uncertainty.frequency_curves:
            source = f"frequency of {spec.name}"
            by_sample = sample.hypercube.remember((NAMED, source), lambda: sample.hypercube.normal(source))
            standard_errors = by_sample[sample.number]
        return self.family.rates(standard_errors)

    def _stack(self, by_flood: list[FloatArray], *shape: int) -> FloatArray:
        """[flood, subbasin, *shape], even for a family that has no floods left."""
        return np.array(by_flood, float).reshape(len(self.floods), len(self.inputs.subbasins), *shape)

    @cached_property
    def _class_deaths(self) -> FloatArray:
        """[flood, subbasin, class of mortality], if nobody left."""
        deaths = [flood.deaths for flood in self.floods if flood.deaths is not None]
        return self._stack(deaths, int(np.prod(CLASSES)))

    @cached_property
    def _damage(self) -> FloatArray:
        """[flood, subbasin]."""
        return self._stack([flood.damage for flood in self.floods if flood.damage is not None])

    @cached_property
    def _flooded(self) -> BoolArray:
        """[slice, subbasin]: where the flood that maps each slice has water."""
        by_flood = self._stack([flood.flooded.astype(float) for flood in self.floods]) > 0
        with_dry_row = np.pad(by_flood, ((0, 1), (0, 0)))  # The slices that hold no flood point to that row.
        return with_dry_row[self.family.slices.mapped]

    @cached_property
    def _failed_basins(self) -> BoolArray:
        return failed_basins(self._flooded, self.inputs)

    def _staying(self, sample: Sample) -> FloatArray:
        """By flood, the share of the people who stay."""
        return np.array([sample.staying(flood.evacuation) for flood in self.floods])

    def _blend_into_slices(self, by_flood: FloatArray) -> FloatArray:
        """A loss that falls from flood to flood must not be extrapolated below 0."""
        return np.maximum(self.family.blend @ by_flood, 0)

    def _by_subbasin(self, sample: Sample) -> SubbasinLosses:
        """The deaths and the damage, by [slice, subbasin]."""
        spec = self.inputs.spec
        deaths = None
        if self.inputs.population is not None:
            flood_deaths = self._class_deaths @ mortality_scale(sample, spec.life).ravel()
            flood_deaths *= self._staying(sample)[:, None]
            deaths = self._blend_into_slices(flood_deaths)
        damage = None
        if self.inputs.exposure:
            damage = self._blend_into_slices(sample.value_scale(spec.damage) * self._damage)
        return SubbasinLosses(deaths, damage)

    def _counted_rates(self, sample: Sample) -> FloatArray:
        """The rates, with 0 for a tail that the study leaves out of its expected losses."""
        return self._rates(sample) * self.family.counts

    def losses(self, sample: Sample) -> EventLosses:
        rates = self._rates(sample)
        deaths, damage = self._by_subbasin(sample)
        failures = rates @ self._failed_basins
        return EventLosses(
            rates=rates,
            deaths=sum_over_subbasins(deaths),
            damage=sum_over_subbasins(damage),
            flooding={self._flooding_key: failures[-1]},
            failures=failures,
            is_given=self.family.slices.is_given,
            left_out=~self.family.counts,
        )

    def places(self, sample: Sample) -> PlaceLosses:
        counted_rates = self._counted_rates(sample)
        expected = self._by_subbasin(sample).expected(counted_rates)
        return PlaceLosses(
            deaths=expected.deaths,
            damage=expected.damage,
            flooding={self._flooding_key: self._rates(sample) @ self._flooded},
            individual=map_individual_risk(self, sample, self.inputs.terrain.inside),
            items=self.items,
        )

    def aftermath(self, sample: Sample) -> Aftermath | None:
        damage = self._by_subbasin(sample).damage
        if damage is None:
            return None
        rates = self._counted_rates(sample)
        water = self._blend_into_slices(self._stack([flood.water for flood in self.floods]))
        return Aftermath(rates, damage, water, stressors=rates.sum(), follows_fragility=False)

    def damage_table(self, sample: Sample) -> pd.DataFrame | None:
        """A row for each trapezoid and each tail."""
        losses = self.losses(sample)
        if losses.damage is None:
            return None
        is_counted = self.family.counts
        slice_rates = losses.rates[is_counted]
        row_of_slice, names = pd.factorize(self.family.slices.name[is_counted])
        row_rates = np.bincount(row_of_slice, slice_rates, len(names)).astype(float)
        chances = divided(slice_rates, row_rates[row_of_slice])
        return event_losses(NAMED, list(names), row_rates, row_of_slice, chances, losses.damage[is_counted])

    def without_failures(self) -> None:
        return None

    def risk_factors(self, sample: Sample) -> FloatArray:
        """The scale of each class's mortality, and then each flood's weight times the share who stay."""
        weights = self._counted_rates(sample) @ self.family.blend
        class_scale = mortality_scale(sample, self.inputs.spec.life)
        return np.append(class_scale, weights * self._staying(sample))

    @cached_property
    def _cell_count(self) -> int:
        return int(self.inputs.terrain.inside.sum())

    def risk_in_cells(self, factors: FloatArray, cells: slice) -> FloatArray:
        class_scale, weights = np.split(factors, [np.prod(CLASSES)])
        cell_count = len(range(self._cell_count)[cells])
        risks = np.zeros((cell_count, factors.shape[1]), factors.dtype)
        for flood, weight in zip(self.floods, weights, strict=True):
            risks += flood.risk_in_cells(class_scale * weight, cells)
        return np.maximum(risks, 0)  # An extrapolated tail can weigh a flood below 0.

    def portable(self) -> "FamilyEvents":
        return replace(self, floods=[flood.portable() for flood in self.floods], items=None)

    def warn_of_extrapolation(self, diagnostics: Diagnostics) -> None:
        """Warns if an extrapolated tail counts much more damage than there is value to lose."""
        losses = self.losses(Sample.best())
        exposure = self.inputs.exposure
        if exposure is None or losses.damage is None:
            return
        value_on_curves = sum(damage[-1] for _, damage in exposure.by_stage.values())
        value_at_risk = exposure.items["value"].sum() + value_on_curves
        excess = np.maximum(losses.damage - self.inputs.spec.damage.value_factor * value_at_risk, 0)
        share = divided(losses.rates @ excess, losses.rates @ losses.damage)
        if self.family.spec.rare_tail == "extrapolated" and share > _NOTICED_EXCESS:
            diagnostics.warn(
                f'The extrapolated tail of the family "{self.family.spec.name}" passes the whole value at '
                f'risk, by {100 * share:.0f} % of its expected damage. Add a rarer flood, or use "level".'
            )

    def figures(self) -> dict[str, float]:
        """The best estimate of the family's risk, with the share of each loss that lies in each tail."""
        losses = self.losses(Sample.best())
        figures: dict[str, float] = {
            "floods": len(self.family.points),
            "flood_probability": float(flood_probability(losses.flooding)),
        }
        for name, by_slice in (("fatalities", losses.deaths), ("damage", losses.damage)):
            if by_slice is None:
                continue
            expected = losses.counted_rates * by_slice
            figures[f"expected_{name}"] = expected.sum()
            for tail in (COMMON_TAIL, RARE_TAIL):
                in_tail = expected[self.family.slices.part == tail].sum()
                figures[f"share_of_{name}_in_{tail}"] = float(divided(in_tail, expected.sum()))
        return figures
