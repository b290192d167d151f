"""`sample`: the positions of samples that cover a result.

The client decides how many samples each landmark gives, and a pass over the links draws them.
"""

import warnings
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from gnrfm_scale.affinity.copies import firsts_of_near_copies
from gnrfm_scale.engine.threads import single_threaded_blas
from gnrfm_scale.errors import DataWarning, InputError
from gnrfm_scale.io.pieces import Mapper, offsets_in
from gnrfm_scale.parameters import Rule
from gnrfm_scale.partition.groups import turns
from gnrfm_scale.partition.linkage import cut
from gnrfm_scale.partition.questions import balanced_quotas, central_landmarks, doubtful_landmarks
from gnrfm_scale.partition.taught_tree import TaughtTree
from gnrfm_scale.partition.teaching import LeafGraph
from gnrfm_scale.pipeline.context import Runtime
from gnrfm_scale.pipeline.model_jobs import editable
from gnrfm_scale.pipeline.result import Result
from gnrfm_scale.pipeline.stored_links import StoredLinks, leaf_graph, nearest_of

_COUNT = Rule("a number of samples", int, least=1)
# A drawn sample's position, landmark and keys, and their copies while they are sorted.
_DRAWN_BYTES = 256


def draw_samples(result: Result, count: int, runtime: Runtime) -> np.ndarray:
    """Ascending positions. None has been answered, skipped for missing values, or is all zero."""
    count = _COUNT.check("n", count)
    n_samples = result.facts.input.n_samples
    graph = leaf_graph(result, runtime, _DRAWN_BYTES * min(count, n_samples))
    clusters = editable(result).clusters
    stored = StoredLinks.of(result, graph)
    mapper = stored.mapper(runtime)
    answered = np.array(sorted(result.model.naming.answers(clusters)), np.int64)
    counts = sum(mapper(partial(_count, stored, answered, len(graph.leaves)), stored.pieces))
    assert isinstance(counts, np.ndarray)
    if count > counts.sum():
        raise InputError(
            f"Only {counts.sum():,} samples can be drawn, not {count:,}. Those that have an "
            "answer, a missing value or only zeros are left out."
        )

    with single_threaded_blas():
        firsts = firsts_of_near_copies(graph.landmarks)
        room = _room_among_copies(counts, firsts)
        nodes = stored.locate(answered, mapper)[1]
        nodes = np.unique(nodes[nodes >= 0])
        # A near-copy of an answered sample would get the same answer.
        room[np.isin(firsts, firsts[nodes]) & (np.bincount(firsts)[firsts] > 1)] = 0
        asked = _questions(result, graph, nodes, room > 0, count)
    least = np.bincount(asked, minlength=len(room))
    levels = [clusters[graph.leaves], graph.leaves]
    draw = _Draw(stored, answered, graph.landmarks.seed, is_typical=len(asked) == count)

    # Only the draw shows how many of a landmark's samples are copies. Others then give more.
    while True:
        quotas = balanced_quotas(min(count, room.sum()), levels, np.minimum(least, room), room)
        drawn = draw.run(quotas, mapper)
        found = np.bincount(drawn.nodes, minlength=len(room))
        if (found == quotas).all():
            break
        room = np.where(found < quotas, found, room)
    if n_short := count - len(drawn.positions):
        doubt = (
            f"The other samples are near-copies of these, so {n_short:,} of those are drawn too."
        )
        warnings.warn(f"Only {len(drawn.positions):,} samples differ. {doubt}", DataWarning, 2)
        quotas = balanced_quotas(count, levels, found, counts) - found
        copies = _Draw(stored, np.union1d(answered, drawn.positions), draw.seed, with_copies=True)
        return np.union1d(drawn.positions, copies.run(quotas, mapper).positions)
    return np.sort(drawn.positions)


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


def _free_nodes(nodes: np.ndarray, taken: np.ndarray, rows: slice) -> np.ndarray:
    """These rows' landmarks, with −1 at the ascending positions `taken`."""
    nodes[offsets_in(rows, taken)] = -1
    return nodes


def _count(stored: StoredLinks, taken: np.ndarray, n_landmarks: int, rows: slice) -> np.ndarray:
    nodes = _free_nodes(nearest_of(stored.links(rows)), taken, rows)
    return np.bincount(nodes[nodes >= 0], minlength=n_landmarks)


@dataclass(frozen=True)
class _Drawn:
    """Samples in the order in which their landmarks give them."""

    positions: np.ndarray
    nodes: np.ndarray
    #: The lowest come first. Two samples of a landmark with the same key are near-copies.
    keys: np.ndarray

    def within(self, quotas: np.ndarray) -> Self:
        order = np.lexsort((self.positions, self.keys, self.nodes))
        is_first = np.ones(len(order), bool)
        is_first[1:] = (np.diff(self.nodes[order]) != 0) | (np.diff(self.keys[order]) != 0)
        order = order[is_first]
        order = order[turns(self.nodes[order]) < quotas[self.nodes[order]]]
        return type(self)(self.positions[order], self.nodes[order], self.keys[order])

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        arrays = zip(*((it.positions, it.nodes, it.keys) for it in parts), strict=True)
        return cls(*map(np.concatenate, arrays))


@dataclass(frozen=True)
class _Draw:
    stored: StoredLinks
    #: Ascending positions that are not drawn.
    taken: np.ndarray
    seed: int
    #: A landmark gives the sample that is nearest to it, and not random ones.
    is_typical: bool = False
    with_copies: bool = False

    def run(self, quotas: np.ndarray, mapper: Mapper) -> _Drawn:
        parts: list[_Drawn] = []
        for part in mapper(partial(self._piece, quotas), self.stored.pieces):
            parts.append(part)
            if sum(len(it.positions) for it in parts) > 2 * quotas.sum():
                parts = [_Drawn.joined(parts).within(quotas)]
        return _Drawn.joined(parts).within(quotas)

    def _piece(self, quotas: np.ndarray, rows: slice) -> _Drawn:
        links = self.stored.links(rows)
        nodes = _free_nodes(nearest_of(links), self.taken, rows)
        offsets = np.flatnonzero((nodes >= 0) & (quotas[nodes] > 0))
        positions = rows.start + offsets
        if self.is_typical:
            keys = -links.weights[offsets, 0]
        elif self.with_copies:
            keys = positions
        else:
            # Near-copies link to the same landmarks, so a random number for each of those, added
            # up with overflow, gives them one key.
            numbers = np.random.default_rng(self.seed).integers(2**64, size=len(quotas), dtype="u8")
            keys = numbers[links.indices[offsets]].sum(axis=1)
        return _Drawn(positions, nodes[offsets], keys).within(quotas)
