"""Refines the event tree's level pools in 2D: a few of its states are run there, and stand for the others.

docs/storms-in-2d.md describes the method. The package `georisk.risk` defines event, state and sample.

Terms
    flood           Here, one state of the tree that is run in the 2D solver.
    design          The choice of the states to run, with the rule for which states each flood stands for.
                    `routing = "2d"` has a sampled design, and `[generate]` has one of typical breaches.
    representation  That rule applied to one tree: each flood's member states, and the weights that turn their
                    rates into its own. A measure or a sample has other chances, and so other weights.
    size            A state's score, from its level pools. Its rate times its size is its importance.
    trait           A number that describes a state, so that like states can be grouped.
    stratum         A group of like states. One flood is drawn from each stratum.
    calibration     Scaling the floods' rates until, as level pools, they give the totals of the whole tree.
    cluster         Subbasins that share water with each other and with no others. The manual calls it a ring.
    leading breach  The breach of a state that does the most harm.
    site            The place on a levee at which a generated flood has its leading breach.

The modules, in the order in which they act
    1. `pool_results` gives what the level pools tell of every state.
    2. A `design` chooses the states. That is `sampled`, with `importance`, `strata` and `calibration`, or
       `generated`, with `breach_sites`.
    3. `run` solves the floods, and `flood_maps` stores their cells and sums their losses.
    4. `events` makes an event set of them, which counts beside the states that keep their level pools.
    5. `estimates` gives the standard errors and the comparison with the pools, of which `checks` warns.
       `return_periods` maps the depths.
"""
