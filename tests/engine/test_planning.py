"""The one plan: what it counts, and what it may depend on."""

import tracemalloc

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse
from reader_checks import open_data

from gnrfm_scale.affinity.unexplained import UnexplainedSampler
from gnrfm_scale.engine.plan import Budget, MemoryLimitError
from gnrfm_scale.errors import ResourceError
from gnrfm_scale.io.source import ArraySource
from gnrfm_scale.parameters import Parameters
from gnrfm_scale.pipeline.planning import Planner, likely_entries
from gnrfm_scale.solver.weighting import Weighting
from gnrfm_scale.synthetic import Subspaces

SOURCE = Subspaces([10**5] * 10, 64, dtype="float32")


def planned(budget):
    return Planner(SOURCE, SOURCE, Parameters(n_clusters=10), budget, None, None).plan()


def test_landmarks_follow_the_limit_and_never_the_workers():
    counts, n_refused = set(), 0
    for limit in range(440, 2500, 80):
        alone = planned(Budget(limit * 10**6, 1)).bounds
        counts.add(alone.landmarks)
        for others in [{}, {"local_workers": 2}, {"worker_memory": 10**9}]:
            try:
                assert planned(Budget(limit * 10**6, 2, **others)).bounds == alone
            except MemoryLimitError:
                n_refused += 1
    assert len(counts) > 1
    assert 0 < n_refused < 26


def test_dense_counts_are_planned_as_sparse():
    counts = np.random.default_rng(0).poisson(0.02, (100, 3000))
    assert likely_entries(ArraySource(counts)) == np.count_nonzero(counts)
    assert likely_entries(ArraySource(counts + 1)) is None


def test_weighting_counts_takes_little_more_than_its_result():
    counts = np.ones((4000, 1000), np.float32)
    tracemalloc.start()
    Weighting("log").dense(counts)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * counts.nbytes


@pytest.mark.parametrize("block_size", [7, 50, 200])
def test_long_unexplained_rows_are_bounded_alike_for_any_blocks(block_size):
    rows = scipy.sparse.csr_array(np.arange(100) < np.arange(200)[:, None] % 100)
    sampler, novelty = UnexplainedSampler(0, 1, 100, 1000, (0,)), np.ones(200)
    starts = range(0, 200, block_size)
    parts = [
        sampler(at, rows[at : at + block_size], novelty[at : at + block_size]) for at in starts
    ]
    kept = sum(parts[1:], parts[0]).sorted()
    assert 900 < kept.rows.nnz <= 1000
    np.testing.assert_array_equal(kept.keys, sampler(0, rows, novelty).sorted().keys)


def test_a_large_parquet_footer_is_parsed_once_or_refused(tmp_path):
    table = pa.table({f"f{i}": np.arange(400) / 7 for i in range(100)})
    pq.write_table(table, path := tmp_path / "t", row_group_size=1)
    assert open_data(path, tmp_path).read_overhead > 10 * pq.read_metadata(path).serialized_size
    assert open_data(path, tmp_path, 15 * 10**7).read_overhead == 0
    with pytest.raises(ResourceError, match="footer"):
        open_data(path, tmp_path, 7 * 10**7)
