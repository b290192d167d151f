import os
import platform
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from reader_checks import open_data

from gnrfm_scale.engine.plan import PROCESS_BYTES, Budget, MemoryEstimate, make_plan
from gnrfm_scale.engine.sampling import Sample
from gnrfm_scale.engine.scratch import FolderScratch, LostRecordError
from gnrfm_scale.errors import ResourceError
from gnrfm_scale.io.location import Location
from gnrfm_scale.synthetic import Subspaces

BILLION = Subspaces([10**8] * 10, 256, dtype="float32")
ESTIMATE = MemoryEstimate(per_sample=5000, per_task=10**7)


@given(n=st.integers(1, 500), size=st.integers(1, 600), block=st.integers(1, 100))
def test_a_sample_is_distinct_and_the_same_for_any_blocks(n, size, block):
    sample = Sample(n, size, 3, "test")
    whole = sample.positions(0, n)
    pieces = [sample.positions(start, min(start + block, n)) for start in range(0, n, block)]
    assert len(set(whole)) == len(whole) == min(n, size)
    assert_array_equal(np.concatenate(pieces), whole)


def test_a_sample_covers_sorted_data_evenly():
    positions = Sample(10**12, 1000, 0, "test").positions(0, 10**12)
    assert np.bincount(positions // 10**11).tolist() == [100] * 10


@given(spare=st.integers(2 * 10**8, 10**9), threads=st.integers(1, 64))
def test_a_plan_keeps_to_its_limit(spare, threads):
    plan = make_plan(BILLION, ESTIMATE, Budget(PROCESS_BYTES + spare, threads))
    graph = 11_000 * plan.n_blocks // plan.batch
    assert plan.threads * (10**7 + 5000 * plan.block_size) + graph <= spare
    assert 1 <= plan.threads <= threads
    assert plan.threads == 1 or plan.block_size == 2**14  # threads go before blocks shrink


def test_sparse_blocks_are_planned_by_their_own_entries(tmp_path):
    def plan(lengths):
        rows = scipy.sparse.csr_array(np.arange(500) < lengths[:, None], dtype="f4")
        scipy.sparse.save_npz(tmp_path / "t.npz", rows)
        estimate = MemoryEstimate(0, 0, sparse=True, per_entry=1000)
        sources = open_data(tmp_path / "t.npz", tmp_path), open_data(rows, tmp_path)
        budgets = (Budget(PROCESS_BYTES + it.read_overhead + 3 * 10**7, 1) for it in sources)
        return {make_plan(it, estimate, next(budgets)).block_size for it in sources}

    lengths = np.where(np.arange(4000) % 40, 1, 500)
    assert (plan(lengths), plan(np.sort(lengths))) == ({2000}, {31})


def test_local_workers_share_the_limit():
    with pytest.raises(ResourceError, match=r"needs \d\.\d+ GB of memory but may use 1 GB"):
        make_plan(BILLION, ESTIMATE, Budget(10**9, 1, local_workers=4))


def test_batches_take_only_the_memory_that_is_left():
    def plan(one_sum, budget):
        return make_plan(BILLION, replace(ESTIMATE, one_sum=one_sum), budget)

    workers = Budget(2 * 10**9, 2, worker_memory=10**9)
    small, large, huge = (plan(size, workers) for size in (1000, 10**8, 10**9))
    assert (small.batch, large.batch, huge.batch) == (16, 4, 1)
    assert small.block_size == large.block_size == huge.block_size
    assert large.memory == huge.memory + 2 * 2 * 10**8 <= 10**9
    assert [plan(1000, Budget(limit, 2)).batch for limit in (2 * 10**9, 10**9)] == [1, 2]


def test_a_given_block_size_is_obeyed_or_refused():
    assert make_plan(BILLION, ESTIMATE, Budget(10**9, 2), 12345).block_size == 12345
    with pytest.raises(ResourceError):
        make_plan(BILLION, ESTIMATE, Budget(10**9, 2), 10**6)


def test_any_flipped_or_cut_byte_of_a_record_is_noticed(tmp_path):
    scratch = FolderScratch(Location.of(tmp_path))
    scratch.put(
        "r", {"a": np.arange(6.0).reshape(2, 3).T, "kind": "word", "none": np.zeros((0, 2))}
    )
    record = scratch.get("r")
    assert record["a"].tolist() == [[0, 3], [1, 4], [2, 5]]
    assert (str(record["kind"]), record["none"].shape) == ("word", (0, 2))
    good = (tmp_path / "r").read_bytes()
    for at in range(len(good)):
        for bad in (good[:at], good[:at] + bytes([good[at] ^ 1]) + good[at + 1 :]):
            (tmp_path / "r").write_bytes(bad)
            with pytest.raises(LostRecordError, match="damaged"):
                scratch.get("r")


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="tunes glibc's allocator")
def test_freed_arrays_are_reused_in_a_dask_workers_task_and_not_after_it():
    program = """
import resource, numpy
from gnrfm_scale.engine.heap import freed_memory_kept
def count_faults():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(200):
        numpy.ones(2**17)
    print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
with freed_memory_kept():
    count_faults()
numpy.ones(2**17)
count_faults()
"""
    environment = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536"}
    faults = subprocess.check_output([sys.executable, "-c", program], env=environment)
    within, after = map(int, faults.split())
    assert within < 2000 < after  # 256 pages for each array that is not reused


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="tunes glibc's allocator")
def test_the_dense_part_of_a_graph_does_not_lie_on_top_of_freed_blocks():
    program = """
import numpy, psutil
from gnrfm_scale.affinity.cosine import far_graph
from gnrfm_scale.engine.heap import keep_freed_memory
keep_freed_memory()
rows = numpy.eye(8, dtype="f4")
far_graph(rows, True, 0.1)
blocks = [numpy.ones(2**21) for _ in range(4)]
del blocks[:3]
before = psutil.Process().memory_info().rss
far_graph(rows, True, 0.1)
print(before - psutil.Process().memory_info().rss)
"""
    assert int(subprocess.check_output([sys.executable, "-c", program])) > 40e6  # of 50 MB freed


def test_the_client_takes_the_cores_that_its_memory_allows():
    estimate = replace(ESTIMATE, per_thread=10**8)
    for memory, cores, expected in ((10**10, 16, 16), (10**10, 3, 3), (10**9, 16, 6)):
        budget = Budget(memory, 1, worker_memory=10**9, client_cores=cores)
        assert make_plan(BILLION, estimate, budget).client_threads == expected
