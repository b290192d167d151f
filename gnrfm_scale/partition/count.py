"""How many clusters there are: the cut of the tree with the most evidence for it."""

from collections.abc import Iterator

import numpy as np

from gnrfm_scale.affinity.graph import Landmarks
from gnrfm_scale.partition.groups import GROUPS_PER_CLUSTER, Groups
from gnrfm_scale.partition.joining import Joins, join

# A cluster is evidence if it leaks less than this. The best cuts through a plain cloud leak more.
_USUAL_LEAK = 0.55
# A slice that passes no more landmarks than this may find a gap by chance, as along a curve. That
# doubt fades in many dimensions, where a slice cuts nearly half of the links.
_FEW_CROSSED, _FADING = 20, 1.6
# A given count is questioned only for clusters of this many samples that all but never touch.
_FEWEST_TOLD, _CERTAIN_LEAK = 5, 0.02


def count_clusters(landmarks: Landmarks, least_mass: float = 0.0) -> int:
    return [count for count, _ in _counts(landmarks, least_mass)][-1]


def shown_count(landmarks: Landmarks, given: int) -> int:
    """The automatic count if it is 1, or if it is beyond doubt and `given` goes against it."""
    shown = given
    for count, joins in _counts(landmarks, _FEWEST_TOLD, given):
        leaks = joins.outflows / joins.slices
        is_certain = np.quantile(leaks[joins.nodes(count)], 0.9) < _CERTAIN_LEAK
        is_certain &= landmarks.rows.shape[1] > 2  # on a circle, chance alone breaks a cluster
        is_forced = given < count or leaks[joins.nodes(given)].max() > _USUAL_LEAK
        shown = count if count == 1 or (is_certain and is_forced) else given
        if not is_certain:  # finer groups would leave no less doubt
            break
    return shown


def _counts(
    landmarks: Landmarks, least_mass: float, assumed: int = 1
) -> Iterator[tuple[int, Joins]]:
    """From ever finer groups, while the count is too near their number to be trusted."""
    while True:
        groups = Groups.found(landmarks, assumed)
        joins = join(groups, least_mass=least_mass)
        count = best_count(groups, joins, least_mass)
        yield count, joins
        if 2 * count <= len(groups) or len(groups) * GROUPS_PER_CLUSTER > len(landmarks):
            return
        assumed = max(count, 2 * assumed)


def evidence_of(
    masses: np.ndarray, leaks: np.ndarray, slices: np.ndarray, counts: np.ndarray, whole: float
) -> np.ndarray:
    """It grows with the root of a cluster's share of the mass, as a z-score does.

    Only the other clusters can take its links, so the leak is measured against their share.
    """
    shares = masses / whole
    doubt = _FEW_CROSSED * (1 - _FADING * slices) / (slices * counts)
    doubted = leaks * (1 + doubt) / np.maximum(1 - shares, 1e-9)
    return np.sqrt(shares) * (_USUAL_LEAK - np.minimum(1, doubted))


def best_count(groups: Groups, joins: Joins, least_mass: float) -> int:
    """Among those that the joins pass through."""
    size, counts = len(groups), groups.counts.tolist()
    for left, right in joins.children.tolist():
        counts.append(counts[left] + counts[right])
    leaks, whole = joins.outflows / joins.slices, groups.masses.sum()
    evidence = evidence_of(joins.masses, leaks, joins.slices, np.array(counts), whole)
    if len(joins.merges) == size - 1:
        evidence[-1] = 0  # so one cluster is the answer if no cut has evidence for it
    changes = evidence[size:] - evidence[joins.children].sum(axis=1)
    totals = evidence[:size].sum() + np.r_[0, np.cumsum(changes)]
    too_small = joins.masses[joins.children].min(axis=1) < least_mass
    totals[:-1][too_small] = -np.inf
    return size - len(joins.merges) + int(totals[::-1].argmax())
