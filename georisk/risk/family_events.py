"""A family of floods by return period, as a set of events."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from georisk.core.arrays import BoolArray, FloatArray, divided
from georisk.core.diagnostics import Diagnostics
from georisk.hazard.families import COMMON_TAIL, RARE_TAIL, Family
from georisk.inputs.model import Inputs
from georisk.risk.events import NAMED, Aftermath, EventLosses, PlaceLosses, event_losses, flood_probability
from georisk.risk.mapped_events import MappedEvent, failed_basins
from georisk.risk.mortality_classes import CLASSES, mortality_scale
from georisk.risk.sampling import Sample

NOTICED = 0.01  # of the expected damage


@dataclass(frozen=True)
class FamilyEvents:
    inputs: Inputs
    family: Family
    floods: list[MappedEvent]  # in the family's order
    items: FloatArray | None  # the best estimate's damage a year to each of the exposure's

    def protected(self, level: float) -> "FamilyEvents":
        return replace(self, family=self.family.protected(level), items=None)

    @property
    def _key(self) -> str:
        return f"family {self.family.spec.name}"

    def _rates(self, sample: Sample) -> FloatArray:
        spec, uncertainty, error = self.family.spec, self.inputs.spec.uncertainty, 0.0
        if spec.years and uncertainty and uncertainty.frequency_curves:
            source = f"frequency of {spec.name}"
            errors = sample.draws.remember((NAMED, source), lambda: sample.draws.normal(source))
            error = errors[sample.number]
        return self.family.rates(error)

    def _stacked(self, values: list[FloatArray], *shape: int) -> FloatArray:
        return np.array(values, float).reshape(len(self.floods), len(self.inputs.subbasins), *shape)

    @cached_property
    def _class_deaths(self) -> FloatArray:
        """[flood, subbasin, class of mortality], if nobody left."""
        deaths = [flood.deaths for flood in self.floods if flood.deaths is not None]
        return self._stacked(deaths, int(np.prod(CLASSES)))

    @cached_property
    def _damage(self) -> FloatArray:
        return self._stacked([flood.damage for flood in self.floods if flood.damage is not None])

    @cached_property
    def _flooded(self) -> BoolArray:
        """[slice, subbasin]. The last row of the floods' table is dry, for the slices that hold none."""
        by_flood = self._stacked([flood.flooded.astype(float) for flood in self.floods]) > 0
        return np.pad(by_flood, ((0, 1), (0, 0)))[self.family.slices.mapped]

    @cached_property
    def _failed(self) -> BoolArray:
        return failed_basins(self._flooded, self.inputs)

    def _staying(self, sample: Sample) -> FloatArray:
        return np.array([sample.staying(flood.evacuation) for flood in self.floods])

    def _by_subbasin(self, sample: Sample) -> tuple[FloatArray | None, FloatArray | None]:
        """Deaths and damage by flood and subbasin."""
        spec, deaths, damage = self.inputs.spec, None, None
        if self.inputs.population is not None:
            deaths = self._class_deaths @ mortality_scale(sample, spec.life).ravel()
            deaths *= self._staying(sample)[:, None]
        if self.inputs.exposure:
            damage = sample.value_scale(spec.damage) * self._damage
        return deaths, damage

    def _in_slices(self, by_flood: FloatArray) -> FloatArray:
        """A loss that falls from flood to flood must not be extrapolated below 0."""
        return np.maximum(self.family.blend @ by_flood, 0)

    def losses(self, sample: Sample) -> EventLosses:
        rates = self._rates(sample)
        deaths, damage = (
            None if own is None else self._in_slices(own).sum(axis=1) for own in self._by_subbasin(sample)
        )
        failures = rates @ self._failed
        is_given = self.family.slices.is_given
        return EventLosses(
            rates, deaths, damage, {self._key: failures[-1]}, failures, is_given, ~self.family.counts
        )

    def places(self, sample: Sample) -> PlaceLosses:
        rates, inside = self._rates(sample), self.inputs.terrain.inside
        deaths, damage = (
            None if own is None else (rates * self.family.counts) @ self._in_slices(own)
            for own in self._by_subbasin(sample)
        )
        individual = np.full(inside.shape, np.nan)
        individual[inside] = self.risk_in_cells(self.risk_factors(sample)[:, None], slice(None))[:, 0]
        return PlaceLosses(deaths, damage, {self._key: rates @ self._flooded}, individual, self.items)

    def aftermath(self, sample: Sample) -> Aftermath | None:
        if (damage := self._by_subbasin(sample)[1]) is None:
            return None
        rates, water = (
            self._rates(sample) * self.family.counts,
            self._stacked([flood.water for flood in self.floods]),
        )
        return Aftermath(rates, self._in_slices(damage), self._in_slices(water), rates.sum(), False)

    def damage_table(self, sample: Sample) -> pd.DataFrame | None:
        """A row for each trapezoid and each tail."""
        losses = self.losses(sample)
        if losses.damage is None:
            return None
        counts = self.family.counts
        group, names = pd.factorize(self.family.slices.name[counts])
        rates = np.bincount(group, losses.rates[counts], len(names)).astype(float)
        chances = divided(losses.rates[counts], rates[group])
        return event_losses(NAMED, list(names), rates, group, chances, losses.damage[counts])

    def without_failures(self) -> None:
        return None

    def risk_factors(self, sample: Sample) -> FloatArray:
        """The scale of each class's mortality, and then each flood's weight times the share who stay."""
        weights = (self._rates(sample) * self.family.counts) @ self.family.blend
        return np.append(mortality_scale(sample, self.inputs.spec.life), weights * self._staying(sample))

    def risk_in_cells(self, factors: FloatArray, cells: slice) -> FloatArray:
        scale, weights = np.split(factors, [np.prod(CLASSES)])
        count = len(range(*cells.indices(self._cell_count)))
        risks = np.zeros((count, factors.shape[1]), factors.dtype)
        for flood, weight in zip(self.floods, weights, strict=True):
            risks += flood.risk_in_cells(scale * weight, cells)
        return np.maximum(risks, 0)

    @cached_property
    def _cell_count(self) -> int:
        return int(self.inputs.terrain.inside.sum())

    def portable(self) -> "FamilyEvents":
        return replace(self, floods=[flood.portable() for flood in self.floods], items=None)

    def warn_of_extrapolation(self, diagnostics: Diagnostics) -> None:
        """If much of the expected damage is more than all that there is to lose."""
        losses, exposure = self.losses(Sample.best()), self.inputs.exposure
        if exposure is None or losses.damage is None:
            return
        value = exposure.items["value"].sum() + sum(damage[-1] for _, damage in exposure.by_stage.values())
        excess = np.maximum(losses.damage - self.inputs.spec.damage.value_factor * value, 0)
        share = divided(losses.rates @ excess, losses.rates @ losses.damage)
        if self.family.spec.rare_tail == "extrapolated" and share > NOTICED:
            diagnostics.warn(
                f'The extrapolated tail of the family "{self.family.spec.name}" passes the whole value at '
                f'risk, by {100 * share:.0f} % of its expected damage. Add a rarer flood, or use "level".'
            )

    def figures(self) -> dict[str, float]:
        """The best estimate of its risk, with the share of each loss that lies in the tails."""
        family, losses = self.family, self.losses(Sample.best())
        row: dict[str, float] = {
            "floods": len(family.points),
            "flood_probability": float(flood_probability(losses.flooding)),
        }
        for name, by_slice in (("fatalities", losses.deaths), ("damage", losses.damage)):
            if by_slice is not None:
                expected = losses.counted_rates * by_slice
                row[f"expected_{name}"] = expected.sum()
                for tail in (COMMON_TAIL, RARE_TAIL):
                    in_tail = expected[family.slices.part == tail].sum()
                    row[f"share_of_{name}_in_{tail}"] = float(divided(in_tail, expected.sum()))
        return row
