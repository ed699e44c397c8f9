"""Adds floods up into risk to life and to property, judges that risk, and finds how uncertain it is.

Terms
    event          One flood that may come, with an annual rate and its losses.
    event set      Events of one kind behind the interface `EventSet`. Nothing that sums risk asks which kind.
    source         Where events come from: named scenarios, storms, generated breaches or rivers. In the
                   uncertainty analysis, a source is instead one uncertain input, known by its name.
    cause          A source of hazard among the storms, such as the hurricanes or one gauge.
    family         Events that are the ways in which one year may go, such as floods by return period.
                   The manual keeps the word for scenarios with return periods.
    state          An event of the event tree: one storm, with one combination of failed levees, gates and
                   pumps. Its flood is a level pool in each subbasin.
    sample         One value for every uncertain input, from a Latin hypercube. It gives the same events other
                   rates and losses, and runs no flood again.
    best estimate  The sample in which nothing is varied.
    band           The mean and the fractiles (quantiles) of a result over the samples.
    exceedance     The annual rate of reaching or passing a value. The FN curve is that of the deaths.
    catalog        All the event sets that count in a study's total risk.

The modules, in the order in which they act
    1. What the others build on: `sampling` (samples), `exceedance` (curves), `events` (the interface) and
       `mortality_classes` (how a sample changes the deaths on a map).
    2. The event sets: `mapped_events`, `family_events`, `river_events`, `storm_events` with `storm_samples`,
       and the subpackage `refinement` for the storms' floods in 2D. `nesting` checks the named floods.
    3. The best estimate: `assessment` collects the event sets in a `catalog`, and `totals` sums them.
       `criteria` judges the sums, and `protection` finds the protection level that would meet each limit.
    4. The results about the storms themselves: `storms`, from `storm_tables`, `batch_errors`,
       `hazard_curves` and `reach_ranking`.
    5. The uncertainty: `uncertainty` sums the catalog for every sample, with `risk_maps` and `storm_bands`.
"""

__all__: list[str] = []
