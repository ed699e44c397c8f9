"""Constants that the 2D solver, the event tree and the mortality functions must agree on."""

GRAVITY = 9.81  # m/s²
WET = 0.01  # m; shallower water is not mapped, and has not arrived
RISE_DEPTH = 1.5  # m over which the rise rate is averaged (Jonkman et al. 2008)
RAPID_RISE_RATE = 0.5 / 3600  # m/s, from which that rise counts as rapid
PONDING_RATE = 0.1 / 3600  # m/s; water that rises more slowly, as from rain or spray, is only ponding
RAPID_DEPTH = 2.1  # m, from which a rapid rise adds to the mortality
FAST_FLOW = 5.0  # m²/s of depth times velocity, under which no mortality function has a breach zone
