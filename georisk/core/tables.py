"""Helpers for tables of results."""

from collections.abc import Mapping
from typing import Any

import pandas as pd


def stacked(tables: Mapping[str, pd.DataFrame], column: str) -> pd.DataFrame:
    """One table, whose first `column` says which each row came from. It is empty if they all are."""
    with_rows = {name: table for name, table in tables.items() if len(table)}
    if not with_rows:
        return pd.DataFrame()
    return pd.concat(with_rows, names=[column]).reset_index(column).reset_index(drop=True)


def by_key(table: pd.DataFrame, key: str) -> dict[str, dict[str, Any]]:
    """The rows by the values of the column `key`. Each is without its missing values, which do not apply."""
    if table.empty:
        return {}
    return {
        name: {column: value for column, value in row.items() if pd.notna(value)}
        for name, row in table.set_index(key).to_dict("index").items()
    }
