"""The figures in Tables 2 to 4 and 6 to 9 of Wang, Yang, Yue and Wang, IEEE Access 8 (2020).

doi 10.1109/ACCESS.2020.3000816. In published.csv, μ_V names a table's group of columns.
"""

import csv
from functools import cache
from pathlib import Path

from paper.cells import DEFAULTS, Key, Measures


def published(key: Key) -> Measures | None:
    """The paper's cell. Our defaults are set against its most accurate AALM setting."""
    if key.method != DEFAULTS:
        return _cells().get(key)
    rivals = [
        measures
        for other, measures in _cells().items()
        if (other.table, other.case, other.method) == (key.table, key.case, "AALM")
    ]
    return max(rivals, key=lambda measures: measures.accuracy, default=None)


@cache
def _cells() -> dict[Key, Measures]:
    with Path(__file__).with_suffix(".csv").open(newline="") as file:
        _, *rows = csv.reader(file)
    return {
        Key(int(table), case, int(mu_v), method): Measures(*map(float, numbers))
        for table, case, mu_v, method, *numbers in rows
    }
