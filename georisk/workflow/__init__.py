"""The order of the steps of each command.

`study.py` loads a study. `run.py` and `compare.py` compute it, with `calculator.py`, and publish the results.
`init.py`, `crests.py` and `storage.py` are the commands that come before a study exists.
"""

__all__: list[str] = []
