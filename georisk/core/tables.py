"""Helpers for tables of results."""

from collections.abc import Mapping

import pandas as pd


def stacked(tables: Mapping[str, pd.DataFrame], column: str) -> pd.DataFrame:
    """One table, whose first column says which each row came from. It is empty if they all are."""
    filled = {name: table for name, table in tables.items() if len(table)}
    return (
        pd.concat(filled, names=[column]).reset_index(column).reset_index(drop=True)
        if filled
        else pd.DataFrame()
    )
