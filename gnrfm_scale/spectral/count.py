"""How many clusters the eigenvalues show."""

import numpy as np


def count_clusters(values: np.ndarray) -> int:
    cost = np.maximum(1 - values, 0) + 0.01
    gaps = (cost[1:] / cost[:-1])[1:]
    return 2 + int(gaps.argmax()) if len(gaps) else 1
