"""A table as a study would read it."""

from pathlib import Path

import pandas as pd


def read_table(source: str | Path | pd.DataFrame) -> pd.DataFrame:
    """Read a clean CSV file, or copy a DataFrame."""
    return source.copy() if isinstance(source, pd.DataFrame) else pd.read_csv(source)
