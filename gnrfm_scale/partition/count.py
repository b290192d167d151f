"""How many clusters there are: the cut of the tree with the most evidence for it."""

from collections.abc import Iterator

import numpy as np

from gnrfm_scale.affinity.graph import Landmarks
from gnrfm_scale.partition.groups import GROUPS_PER_CLUSTER, Groups, corrected_leaks
from gnrfm_scale.partition.joining import Joins, join

# A cluster is evidence if it leaks less than this. The best cuts through a plain cloud leak more.
_USUAL_LEAK = 0.55
# Of the contrast, which weighs the evidence.
_CONTRAST_POWER = 2
# A given count is questioned only for clusters of this many samples that all but never touch.
_FEWEST_TOLD, _CERTAIN_LEAK = 5, 0.02


def count_clusters(landmarks: Landmarks, least_size: float = 0.0) -> int:
    return [count for count, _ in _counts(landmarks, least_size)][-1]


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
    landmarks: Landmarks, least_size: float, assumed: int = 1
) -> Iterator[tuple[int, Joins]]:
    """From ever finer groups, while the count is too near their number to be trusted."""
    while True:
        groups = Groups.found(landmarks, assumed)
        joins = join(groups, least_size=least_size)
        count = best_count(groups, joins, least_size)
        yield count, joins
        if 2 * count <= len(groups) or len(groups) * GROUPS_PER_CLUSTER > len(landmarks):
            return
        assumed = max(count, 2 * assumed)


def _evidence(joins: Joins, whole_mass: float) -> np.ndarray:
    """Of each node. It grows with the root of the node's share of the mass, as a z-score does."""
    shares = joins.masses / whole_mass
    leaks = corrected_leaks(joins.outflows / joins.slices, shares, joins.slices, joins.counts)
    return np.sqrt(shares) * (_USUAL_LEAK - np.minimum(1, leaks))


def _contrast_weights(joins: Joins) -> np.ndarray:
    """Of each node's evidence. Links are ranks, so a slight gap can stop them as a wide one does.

    The smaller part of a join counts by its contrast: how much nearer its neighbours are than the
    samples of the larger part. That one stands for the joined cluster, and counts as it does.
    """
    size = len(joins.masses) - len(joins.merges)
    order = np.argsort(joins.masses[joins.children], axis=1)
    small, large = np.take_along_axis(joins.children, order, axis=1).T
    products = (joins.squares[size:] - joins.squares[small] - joins.squares[large]) / 2
    between = 1 - products / (joins.masses[small] * joins.masses[large])
    within = joins.lengths[small] / joins.masses[small]
    contrasts = np.clip(1 - within / np.maximum(between, 1e-300), 0.01, 1) ** _CONTRAST_POWER
    weights = np.ones(len(joins.masses))
    weights[-1:] = contrasts[-1:] if len(contrasts) else 1
    for step in reversed(range(len(contrasts))):
        weights[small[step]] = contrasts[step]
        weights[large[step]] = weights[size + step]
    return weights


def best_count(groups: Groups, joins: Joins, least_size: float) -> int:
    """Among those that the joins pass through."""
    size = len(groups)
    evidence = _evidence(joins, groups.masses.sum())
    evidence = np.minimum(evidence, evidence * _contrast_weights(joins))
    if len(joins.merges) == size - 1:
        evidence[-1] = 0  # so one cluster is the answer if no cut has evidence for it
    changes = evidence[size:] - evidence[joins.children].sum(axis=1)
    totals = evidence[:size].sum() + np.r_[0, np.cumsum(changes)]
    too_small = joins.sizes[joins.children].min(axis=1) < least_size
    totals[:-1][too_small] = -np.inf
    return size - len(joins.merges) + int(totals[::-1].argmax())
