"""What the search holds, and the most that the affinity may hold once it is chosen."""

import math

from gnrfm_scale.affinity.cosine import DENSE_LANDMARKS, CosineAffinity
from gnrfm_scale.affinity.neighbours import BLEND, NEIGHBORS
from gnrfm_scale.affinity.registry import affinity_named, settle
from gnrfm_scale.affinity.svd import SVDAffinity
from gnrfm_scale.engine.plan import StageMemory
from gnrfm_scale.parameters import AUTO, Parameters, given_or
from gnrfm_scale.tuning.bounds import CHEAP_FORMS, SEARCH_SAMPLES, UpperBounds
from gnrfm_scale.tuning.search import searches_graph


def search_memory(asked: Parameters, bounds: UpperBounds, itemsize: int) -> StageMemory:
    """The search tries both a cosine graph and the svd affinity, on a sample."""
    sampled = min(bounds.landmarks, DENSE_LANDMARKS)
    size = sampled if searches_graph(asked) else min(sampled, SEARCH_SAMPLES)
    cosine = CosineAffinity(size, given_or(asked.n_neighbors, NEIGHBORS), BLEND)
    trials = (
        it.memory(it.n_landmarks, bounds.rank, bounds.eigenvectors, itemsize).work
        for it in (cosine, SVDAffinity.default(size, 2))
    )
    # A trial counts the copies of its own rows. The rest of the sample waits beside it.
    waiting = 2 * 8 * (sampled - size) * bounds.rank
    return StageMemory(work=max(trials) + waiting)


def affinity_memory(asked: Parameters, bounds: UpperBounds, itemsize: int) -> StageMemory:
    n, rank, count = bounds.n_samples, bounds.rank, bounds.eigenvectors
    if asked.affinity != AUTO:
        return settle(asked.affinity, asked, bounds.landmarks).memory(n, rank, count, itemsize)
    cosine, svd = (
        settle(CosineAffinity.name, asked, bounds.landmarks),
        SVDAffinity.default(bounds.landmarks, 2),
    )
    cheap_rank = rank if n <= svd.n_landmarks else min(rank, math.isqrt(CHEAP_FORMS // count) + 1)
    return StageMemory.larger(
        cosine.memory(n, rank, count, itemsize), svd.memory(n, cheap_rank, count, itemsize)
    )


def feature_width(asked: Parameters, bounds: UpperBounds) -> int:
    """No automatic choice has paired features."""
    if asked.affinity == AUTO:
        return bounds.rank
    return affinity_named(asked.affinity).feature_width(bounds.rank)
