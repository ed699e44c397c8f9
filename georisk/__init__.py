"""Flood risk for cities behind levees."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from georisk.core.errors import GeoriskError, InputError, SolverError

if TYPE_CHECKING:
    from georisk.results import Results, load_results
    from georisk.workflow.compare import compare
    from georisk.workflow.run import run
    from georisk.workflow.study import Study, load_study

__version__ = "0.1.0"
__all__ = [
    "GeoriskError",
    "InputError",
    "Results",
    "SolverError",
    "Study",
    "compare",
    "load_results",
    "load_study",
    "run",
]

# Imported on first use, which saves `georisk --help` the seconds that the GIS libraries take to load.
_HOMES = {
    "Results": "results",
    "load_results": "results",
    "Study": "workflow.study",
    "load_study": "workflow.study",
    "run": "workflow.run",
    "compare": "workflow.compare",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'georisk' has no attribute {name!r}")
    return getattr(import_module(f"georisk.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
