"""Helpers for tables of results."""

from collections.abc import Mapping
from typing import Any

import pandas as pd


def stacked(tables: Mapping[str, pd.DataFrame], column: str) -> pd.DataFrame:
    """One table, whose first column says which each row came from. It is empty if they all are."""
    filled = {name: table for name, table in tables.items() if len(table)}
    return (
        pd.concat(filled, names=[column]).reset_index(column).reset_index(drop=True)
        if filled
        else pd.DataFrame()
    )


def by_key(table: pd.DataFrame, key: str) -> dict[str, dict[str, Any]]:
    """Rows by their key, without the values that do not apply."""
    rows = table.set_index(key).to_dict("index") if not table.empty else {}
    return {
        name: {column: value for column, value in row.items() if pd.notna(value)}
        for name, row in rows.items()
    }
