"""The source files on which the solver's results depend. A change to any of them outdates cached floods."""

SOLVER_SOURCES = (
    "solver/*.py",
    "terrain/*.py",
    "defenses/breach_growth.py",
    "defenses/walls.py",
    "core/arrays.py",
    "core/constants.py",
    "core/grid.py",
    "core/series.py",
)
