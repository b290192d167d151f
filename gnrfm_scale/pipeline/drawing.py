"""`sample`: the positions of samples that cover a result.

The client decides how many samples each landmark gives, and a pass over the links draws them.
"""

import warnings
from dataclasses import replace

import numpy as np

from gnrfm_scale.affinity.copies import firsts_of_near_copies
from gnrfm_scale.engine.threads import single_threaded_blas
from gnrfm_scale.errors import DataWarning, InputError
from gnrfm_scale.parameters import Rule
from gnrfm_scale.partition.groups import turns
from gnrfm_scale.partition.linkage import cut
from gnrfm_scale.partition.questions import balanced_quotas, central_landmarks, doubtful_landmarks
from gnrfm_scale.partition.taught_tree import TaughtTree
from gnrfm_scale.partition.teaching import LeafGraph
from gnrfm_scale.pipeline.context import Runtime
from gnrfm_scale.pipeline.link_draw import DRAWN_BYTES, Drawn, LinkDraw
from gnrfm_scale.pipeline.model_jobs import editable
from gnrfm_scale.pipeline.result import Result
from gnrfm_scale.pipeline.stored_links import StoredLinks, leaf_graph

_COUNT = Rule("a number of samples", int, least=1)
# A pass draws about this multiple of each quota and so many more, and then seldom falls short.
_SPARE = 1.5
_MORE_SPARE = 14


def draw_samples(result: Result, count: int, runtime: Runtime) -> np.ndarray:
    """Ascending positions. None has been answered, skipped for missing values, or is all zero."""
    count = _COUNT.check("n", count)
    n_samples = result.facts.input.n_samples
    graph = leaf_graph(result, runtime, int(_SPARE * DRAWN_BYTES) * min(count, n_samples))
    clusters = editable(result).clusters
    stored = StoredLinks.of(result, graph)
    mapper = stored.mapper(runtime)
    answered = np.array(sorted(result.model.naming.answers(clusters)), np.int64)
    with single_threaded_blas():
        firsts = firsts_of_near_copies(graph.landmarks)
    draw = LinkDraw(stored, mapper, firsts, answered, graph.landmarks.seed)
    counts = draw.counts()
    if count > counts.sum():
        raise InputError(
            f"Only {counts.sum():,} samples can be drawn, not {count:,}. Those that have an "
            "answer, a missing value or only zeros are left out."
        )

    room = _room_among_copies(counts, firsts)
    nodes = stored.locate(answered, mapper)[1]
    nodes = np.unique(nodes[nodes >= 0])
    # A near-copy of an answered sample would get the same answer.
    room[np.isin(firsts, firsts[nodes]) & (np.bincount(firsts)[firsts] > 1)] = 0
    with single_threaded_blas():
        asked = _questions(result, graph, nodes, room > 0, count)
    least = np.bincount(asked, minlength=len(room))
    if len(asked) == count:
        return np.sort(draw.run(least, np.ones(len(room)), is_typical=True).positions)

    levels = [clusters[graph.leaves], graph.leaves]
    drawn = _without_copies(draw, count, levels, least, room)
    if n_short := count - len(drawn.positions):
        doubt = (
            f"Only {len(drawn.positions):,} samples differ, so {n_short:,} near-copies are drawn."
        )
        warnings.warn(doubt, DataWarning, stacklevel=2)
        found = np.bincount(drawn.nodes, minlength=len(room))
        quotas = balanced_quotas(count, levels, found, counts) - found
        others = replace(draw, taken=np.union1d(answered, drawn.positions))
        copies = others.run(quotas, np.ones(len(room)), with_copies=True)
        return np.union1d(drawn.positions, copies.positions)
    return np.sort(drawn.positions)


def _without_copies(
    draw: LinkDraw, count: int, levels: list[np.ndarray], least: np.ndarray, room: np.ndarray
) -> Drawn:
    """At most `count` samples. Each landmark has `room` for so many, if none is a copy.

    Only a pass shows how many are copies. So each draws some to spare, which others can give in
    their place, and another pass follows if that is not enough.
    """
    counts = np.maximum(room, 1)
    spare = _SPARE
    quotas = balanced_quotas(count, levels, least, room)
    while True:
        wanted = (spare * quotas).astype(np.int64) + _MORE_SPARE
        rates = wanted * (room > 0) / counts
        drawn = draw.run(wanted, rates)
        found = np.bincount(drawn.nodes, minlength=len(room))
        # A landmark whose samples were all looked at has shown how many of them differ.
        room = np.where((found < wanted) & (rates >= 1), found, room)
        quotas = balanced_quotas(count, levels, np.minimum(least, room), room)
        if (quotas <= found).all():
            return drawn.first(quotas)
        spare *= 2


def _room_among_copies(counts: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """Of the landmarks that are near-copies of each other, only the fullest gives samples."""
    order = np.argsort(-counts, kind="stable")
    room = counts.copy()
    room[order[turns(firsts[order]) > 0]] = 0
    return room


def _questions(
    result: Result, graph: LeafGraph, answered: np.ndarray, usable: np.ndarray, count: int
) -> np.ndarray:
    """At most `count` landmarks that are best to ask about. `answered` have been asked about."""
    partition = editable(result)
    if not (isinstance(partition, TaughtTree) and len(answered)):
        parts = cut(partition.tree, count)[graph.leaves]
        return central_landmarks(graph.landmarks, parts, usable)
    voted = partition.clusters[partition.vote_leaves]
    own = voted[:, 0]
    is_own = voted == own[:, None]
    shares = partition.vote_shares
    leads = (shares * is_own).sum(axis=1) - (shares * ~is_own).max(axis=1)
    is_named = np.isin(own, list(result.model.naming.names))
    return doubtful_landmarks(
        graph.landmarks,
        doubts=np.where(is_named, 1 - leads, 1),
        clusters=own,
        answered=answered,
        usable=usable,
        count=count,
    )
