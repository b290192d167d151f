import tracemalloc

import pytest

from gnrfm_scale.parameters import Parameters
from gnrfm_scale.pipeline.embedding import _solve
from gnrfm_scale.pipeline.needs import _graph_bytes
from gnrfm_scale.spectral.kmeans import unit_rows
from gnrfm_scale.synthetic import Subspaces
from gnrfm_scale.tuning.limits import limits_of

SIZE, WIDTH = 4000, 20
BLENDED = {"n_neighbors": 10, "blend": 0.1}
GRAPHS = {"cosine": BLENDED, "abs-cosine": BLENDED, "sparse": {"n_neighbors": 10}, "svd": {}}


@pytest.mark.parametrize("affinity", GRAPHS)
def test_the_landmarks_eigenproblem_keeps_to_its_projection(affinity):
    rows = unit_rows(Subspaces([SIZE // 4] * 4, WIDTH, dtype="float32").draw().X)
    parameters = Parameters(n_clusters=4, affinity=affinity, n_landmarks=SIZE, **GRAPHS[affinity])
    _solve(rows[::40], parameters, everyone=False)  # loads the compiled kernels
    tracemalloc.start()
    try:
        _solve(rows, parameters, everyone=False)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < _graph_bytes(parameters, limits_of(parameters, SIZE, WIDTH))
