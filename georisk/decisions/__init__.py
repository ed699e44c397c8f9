"""Measures, and what they are worth. docs/decisions.md gives the methods.

A *measure* is one of the study's [[measures]]. An *option* is a measure together with those that it combines,
which are its *parts*. `measures.py` checks them, and `changes.py` applies an option to the model, which is
then assessed as the study is. `options.py` holds the order of these steps. `benefit_cost.py`, `finance.py`,
`resilience.py` and `budget.py` read the assessments.
"""

__all__: list[str] = []
