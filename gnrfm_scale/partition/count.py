"""How many clusters there are: the cut of the tree with the most evidence for it."""

from collections.abc import Iterator

import numpy as np

from gnrfm_scale.affinity.graph import FEWEST_IN_GROUP, TINY, Landmarks
from gnrfm_scale.partition.groups import GROUPS_PER_CLUSTER, Groups, corrected_leaks
from gnrfm_scale.partition.joining import Joins, join

# A cluster is evidence if it leaks less than this. The best cuts through a plain cloud leak more.
_USUAL_LEAK = 0.55
_LEAST_CONTRAST = 0.01
# A given count is questioned only if, of the clusters large enough for a group, 90% hardly leak.
_CERTAIN_SHARE = 0.9
_CERTAIN_LEAK = 0.02


def count_clusters(landmarks: Landmarks, least_size: float = 0.0) -> int:
    return [count for count, _ in _counts(landmarks, least_size)][-1]


def shown_count(landmarks: Landmarks, given: int) -> int:
    """The automatic count if it is 1, or if it is certain and `given` goes against it."""
    shown = given
    for count, joins in _counts(landmarks, FEWEST_IN_GROUP, given):
        leaks = joins.leaks[np.unique(joins.nodes(count))]
        is_certain = np.quantile(leaks, _CERTAIN_SHARE) < _CERTAIN_LEAK
        is_certain &= landmarks.rows.shape[1] > 2  # On a circle, chance alone breaks a cluster.
        is_forced = given < count or joins.leaks[joins.nodes(given)].max() > _USUAL_LEAK
        shown = count if count == 1 or (is_certain and is_forced) else given
        if not is_certain:  # Finer groups would leave no less doubt.
            break
    return shown


def best_count(groups: Groups, joins: Joins, least_size: float) -> int:
    """Of the counts that the joins pass through, the one whose clusters have most evidence."""
    size = len(groups)
    shares = joins.masses / groups.masses.sum()
    leaks = corrected_leaks(joins.leaks, shares, joins.plane_cuts, joins.totals(groups.counts))
    # A node's evidence grows with the root of its share of the mass, as a z-score does.
    evidence = np.sqrt(shares) * (_USUAL_LEAK - np.minimum(1, leaks))
    evidence = np.minimum(evidence, evidence * _contrasts(joins) ** 2)
    if len(joins.merges) == size - 1:
        evidence[-1] = 0  # One cluster is then the answer if no cut has any evidence.
    changes = evidence[size:] - evidence[joins.children].sum(axis=1)
    totals = evidence[:size].sum() + np.r_[0, np.cumsum(changes)]
    too_small = joins.totals(groups.sizes)[joins.children].min(axis=1) < least_size
    totals[:-1][too_small] = -np.inf
    return size - len(joins.merges) + int(totals[::-1].argmax())


def _counts(
    landmarks: Landmarks, least_size: float, assumed: int = 1
) -> Iterator[tuple[int, Joins]]:
    """Count on ever finer groups, as long as the count is more than half their number."""
    while True:
        groups = Groups.found(landmarks, assumed)
        joins = join(groups, least_size=least_size)
        count = best_count(groups, joins, least_size)
        yield count, joins
        if 2 * count <= len(groups) or len(groups) * GROUPS_PER_CLUSTER > len(landmarks):
            return
        assumed = max(count, 2 * assumed)


def _contrasts(joins: Joins) -> np.ndarray:
    """For each node, how much nearer its neighbours are than the larger cluster that it joins.

    Links go by rank, so a slight gap can stop them as a wide one does. The larger part of a join
    stands for the joined cluster, and takes that one's contrast.
    """
    size = len(joins.groups)
    order = np.argsort(joins.masses[joins.children], axis=1)
    small, large = np.take_along_axis(joins.children, order, axis=1).T
    products = (joins.squares[size:] - joins.squares[small] - joins.squares[large]) / 2
    between = 1 - products / (joins.masses[small] * joins.masses[large])
    within = joins.totals(joins.groups.lengths)[small] / joins.masses[small]
    of_joins = np.clip(1 - within / np.maximum(between, TINY), _LEAST_CONTRAST, 1)
    contrasts = np.ones(len(joins.masses))
    contrasts[-1:] = of_joins[-1:] if len(of_joins) else 1
    for step in reversed(range(len(of_joins))):
        contrasts[small[step]] = of_joins[step]
        contrasts[large[step]] = contrasts[size + step]
    return contrasts
