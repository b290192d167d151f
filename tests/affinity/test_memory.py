import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gnrfm_scale.affinity import neighbours
from gnrfm_scale.affinity.neighbours import search_tile_bytes
from gnrfm_scale.affinity.registry import settle
from gnrfm_scale.parameters import Parameters
from gnrfm_scale.pipeline import eigenvector_route, tree_route
from gnrfm_scale.pipeline.planning import affinity_memory
from gnrfm_scale.spectral.rows import unit_rows
from gnrfm_scale.synthetic import Subspaces
from gnrfm_scale.tuning.bounds import UpperBounds
from gnrfm_scale.tuning.choice import request_of

SIZE, WIDTH = 4000, 20
GRAPHS = [
    {"affinity": "cosine", "n_neighbors": 10, "blend": 0.1},
    {"affinity": "abs-cosine", "n_neighbors": 10, "blend": 0.1},
    {"affinity": "sparse", "n_neighbors": 10},
    {"affinity": "svd"},
    {"affinity": "knn"},
    {"affinity": "abs-knn", "n_neighbors": 100},
    {"affinity": "cosine", "n_neighbors": 200, "blend": 0.1},
    {"affinity": "sparse", "n_neighbors": 300},
]
LINKED = [{"affinity": "cosine", "blend": 0}, {"affinity": "sparse"}]


def samples(count):
    return unit_rows(Subspaces([count // 4] * 4, WIDTH, dtype="float32").draw().X)


def peak_of(function, *arguments):
    tracemalloc.start()
    try:
        function(*arguments)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def fitted_on(rows, asked):
    affinity = settle(asked.affinity, asked, len(rows))
    landmarks = affinity.summarise(rows, np.ones(len(rows)), 0)
    if affinity.by_tree:
        return tree_route.graph_of_landmarks(landmarks, rows, request_of(asked))
    return eigenvector_route.graph_of_landmarks(landmarks, affinity, request_of(asked), False)


def embedder_on(landmarks, **graph):
    return fitted_on(landmarks, Parameters(n_clusters=4, **graph)).eigenmap.embedder


def projected_work(asked, size):
    return affinity_memory(asked, UpperBounds.of(asked, size, WIDTH), 4).work


@pytest.mark.parametrize("graph", GRAPHS, ids=str)
def test_the_landmarks_eigenproblem_keeps_to_its_projection(graph):
    rows, parameters = samples(SIZE), Parameters(n_clusters=4, n_landmarks=SIZE, **graph)
    fitted_on(rows[::40], parameters)  # loads the compiled kernels
    peak = peak_of(fitted_on, rows, parameters)
    assert peak < projected_work(parameters, SIZE)


@pytest.mark.parametrize("graph", LINKED, ids=str)
def test_a_block_with_many_neighbours_is_embedded_within_a_tile(graph):
    rows = samples(16_000)
    embedder = embedder_on(rows[::16], n_neighbors=150, **graph)
    assert peak_of(embedder.place, rows) < search_tile_bytes(1000, 150, 4)


@pytest.mark.parametrize("graph", LINKED, ids=str)
def test_a_block_is_embedded_within_a_tile_among_very_many_landmarks(graph):
    landmarks = samples(100_000)
    embedder = embedder_on(landmarks[::200], n_neighbors=10, **graph)
    vectors = {"vectors" if graph["affinity"] == "cosine" else "weights": np.ones((100_000, 12))}
    embedder = replace(embedder, landmarks=landmarks, **vectors)
    embedder.place(landmarks[:1])  # builds what all tasks share
    assert peak_of(embedder.place, landmarks[:200]) < search_tile_bytes(100_000, 10, 4)


@pytest.mark.parametrize("graph", LINKED, ids=str)
def test_tiles_of_links_change_no_bit(graph, monkeypatch):
    rows = samples(4000)
    embedder = embedder_on(rows[::4], n_neighbors=100, **graph)
    tiled = embedder.place(rows).embedding
    monkeypatch.setattr(neighbours, "_LINKS_PER_TILE", 2**40)
    assert_array_equal(tiled, embedder.place(rows).embedding)


def test_the_projection_counts_the_index_where_it_takes_over():
    def projected(size):
        parameters = Parameters(n_clusters=4, n_landmarks=size)
        return projected_work(parameters, size)

    size = neighbours.APPROXIMATE_FROM
    assert projected(size) > projected(size - 1) + 100e6
