"""The storm event tree: the states of the levee system, and the floods that they let in.

The method follows IPET (2006). docs/event-tree.md and docs/routing.md describe it. Heights are in m, times in
s, and volumes in m³. A comment such as [state, front] names the axes of an array.

The levees
    segment      The part of a reach that stands in front of one subbasin. With a subbasin on both sides it is
                 an inner dike. The other segments that storms load are outer, and make up the outer line.
    station      A point on a segment, one about every 10 m, at which a breach may lie.
    stretch      Adjoining segments of one type, material and strength. It has one length effect and one
                 local surge error.
    front        The part of a stretch that stands before one compartment, or before several that its breach
                 would flood as one. It breaches at most once in a storm.
    works        All that water passes over or through: the segments, sills, gates and pumps.

The land
    pool         The water in one subbasin, which has one level: its stage.
    sill         The ground, or the inner dike, along the border of two subbasins.
    compartment  Subbasins with only open ground between them, as in one polder.
    cluster      Subbasins that are joined by sills of any height. Clusters share no water, so each is
                 routed by itself. The manual calls it a ring.
    link         In timed routing, one way for water to enter or leave a pool: a crest, a gate, a breach,
                 the waves over a segment, or a pump's backflow.

The chances
    load         The water level against a segment. A storm loads a reach if it has a hydrograph there.
    draw         One value for each thing that is random about a storm itself: its surge error, its weir
                 coefficients and its rain. A storm with no such scatter has a single draw.
    state        One way that a storm may go: a draw, and which fronts breach, which gates are left open and
                 which pumps stop. Once it has been routed, a state is an event of the tree.
    uniform      A random number between 0 and 1 that decides one part of a draw or of a state.
    strength     The load at which a segment fails.
    hazard       -ln(1 - p) for a chance p of failing. The hazards of independent failures add. In the
                 manual and in `georisk.hazard`, the word means the water outside the levees instead.

The order in which the modules act
    1. `system` builds the levee system, once for all storms. `segments` cuts the reaches. `sills` and
       `storage` make the pools. `floodplains` and `outer_line` decide which segments face the storms, and
       `floodplain_checks` warns of slips. `stretches` groups the segments, and `segment_fragility` gives them
       the curves from which `strength` computes `chances`. `structures`, `crest_profiles`, `works` and
       `breach_places` lay the rest out as arrays.
    2. `class_cuts` refines the events that stand for a frequency curve, to suit that system.
    3. `run` takes each storm through the remaining steps.
    4. `listing` or `sampling` chooses the uniforms of its `states`, and `load_sampling` its draws of the
       `surge_error`. `outcomes` decides what fails, and `breaches` places the breaches.
    5. `flooding` hands the states to one of the `routings`, `ipet` or `timed`. The two share the records of
       `floods`, the formulas of `weirs` and the storm's `timing`. `routing_assumptions` tells the user
       their limits.
    6. `events` keeps the floods, `state_failures` keeps what failed for the runs in 2D, and `ranking` credits
       the loss to the reaches.
    7. `failure` integrates the outer line's chances of failing, with no sampling. `inner_failures` adds those
       of the inner dikes, which it counts from the routed states.
"""
