"""Where a result's samples lie among its landmarks, which is all that `sample` and `teach` read."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from gnrfm_scale.affinity.base import Links, Placement
from gnrfm_scale.affinity.graph import Landmarks, in_graph_dtype
from gnrfm_scale.affinity.knn import KnnAffinity
from gnrfm_scale.engine.plan import PROCESS_BYTES, refuse_beyond
from gnrfm_scale.io.faults import reading
from gnrfm_scale.io.pieces import Mapper, offsets_in, pieces_of, pieces_with
from gnrfm_scale.partition.editing import Editable
from gnrfm_scale.partition.landmark_tree import LandmarkTree
from gnrfm_scale.partition.spreading import spreading_bytes
from gnrfm_scale.partition.taught_tree import TaughtTree, links_in
from gnrfm_scale.partition.teaching import LeafGraph
from gnrfm_scale.partition.tree import KMeansTree
from gnrfm_scale.partition.trial import partitioning_bytes
from gnrfm_scale.pipeline.context import Runtime
from gnrfm_scale.pipeline.formats import model_bytes
from gnrfm_scale.pipeline.model import Model
from gnrfm_scale.pipeline.model_jobs import editable
from gnrfm_scale.pipeline.result import Result
from gnrfm_scale.pipeline.stored import mapper_for
from gnrfm_scale.spectral.rows import has_direction, unit_rows

# A piece of this many samples takes a few megabytes, even with their embedding.
_PIECE_SAMPLES = 2**15


def leaf_graph(result: Result, runtime: Runtime, more_bytes: int = 0) -> LeafGraph:
    """Refuses if the work on that graph, and `more_bytes`, would pass the memory limit."""
    model = result.model
    partition = editable(result)
    seed = result.facts.parameters.random_state
    if isinstance(model.fitted_partition, LandmarkTree):
        graph = LeafGraph(model.landmarks(seed), model.fitted_partition.landmark_leaves)
    else:
        graph = _in_embedding(model, seed)
    size, width = graph.landmarks.rows.shape
    needed = PROCESS_BYTES + model_bytes(model) + more_bytes + spreading_bytes(size, width)
    needed += partitioning_bytes(size, width, graph.landmarks.n_neighbors)
    if runtime.own_workers:
        needed += PROCESS_BYTES * len(runtime.client.nthreads())
    refuse_beyond(runtime.memory_limit, needed, "The work on the landmarks")
    if isinstance(partition, TaughtTree):
        return LeafGraph(graph.landmarks, partition.landmark_leaves, graph.anchors)
    return graph


def _in_embedding(model: Model, seed: int) -> LeafGraph:
    """For an affinity that gives no links, the leaves' centres and the model's random sample."""
    fitted = model.fitted_partition
    assert isinstance(fitted, KMeansTree)
    placement = model.eigenmap.place(model.sample)
    points = np.vstack([unit_rows(fitted.leaf_centres), fitted.points(placement)])
    leaves = np.r_[np.arange(len(fitted.leaf_centres)), fitted.assign(placement).leaves]
    anchors = in_graph_dtype(points)
    if isinstance(model.partition, TaughtTree):  # Another machine may round them otherwise.
        assert model.partition.anchors is not None
        anchors = model.partition.anchors
    n_neighbors = KnnAffinity.default(len(anchors), len(fitted.centres)).n_neighbors
    landmarks = Landmarks(anchors, np.ones(len(anchors)), seed, True, n_neighbors)
    return LeafGraph(landmarks, leaves, anchors)


@dataclass(frozen=True)
class StoredLinks:
    columns: dict[str, Any]
    #: Only for samples that have no links of their own, as `links_in` takes them.
    fitted: Editable | None
    anchors: np.ndarray | None

    @classmethod
    def of(cls, result: Result, graph: LeafGraph) -> Self:
        fitted = result.model.fitted_partition
        assert isinstance(fitted, Editable)
        return cls(result.columns, None if graph.anchors is None else fitted, graph.anchors)

    @property
    def pieces(self) -> list[slice]:
        return pieces_of(self.columns["leaves"], _PIECE_SAMPLES)

    def mapper(self, runtime: Runtime) -> Mapper:
        """Arrays that are in this process are not worth sending to workers."""
        is_here = isinstance(self.columns["leaves"], np.ndarray)
        return mapper_for(None if is_here else runtime.client, self.columns)

    def read(self, name: str, rows: slice) -> np.ndarray:
        with reading(f"the result's {name}"):
            return self.columns[name][rows]

    def links(self, rows: slice) -> Links:
        if self.fitted is None:
            return Links(self.read("link_indices", rows), self.read("link_weights", rows))
        return links_in(Placement(self.read("embedding", rows)), self.fitted, self.anchors)

    def locate(self, positions: np.ndarray, mapper: Mapper) -> tuple[np.ndarray, np.ndarray]:
        """The leaf and the nearest landmark of the samples at these ascending positions, or −1."""
        pieces = pieces_with(self.pieces, positions)
        found = mapper(partial(self._locate, positions), pieces)
        leaves, nodes = np.hstack([np.zeros((2, 0), np.int64), *found])
        return leaves, nodes

    def _locate(self, positions: np.ndarray, rows: slice) -> np.ndarray:
        offsets = offsets_in(rows, positions)
        return np.stack([self.read("leaves", rows), nearest_of(self.links(rows))])[:, offsets]


def nearest_of(links: Links) -> np.ndarray:
    """Each sample's nearest landmark, or −1 if it is zero or was skipped."""
    return np.where(has_direction(links.weights), links.indices[:, 0], -1)
