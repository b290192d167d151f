"""Speed, side by side with the machine's floor and with other libraries. Run on an idle machine."""

import logging
import os
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import peers
import zarr
from dask.system import CPU_COUNT
from harness import cluster, header, row, run_sections, synthetic_store, within
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from gnrfm_scale import GNRFM
from gnrfm_scale.affinity import neighbours
from gnrfm_scale.engine.connection import connect
from gnrfm_scale.engine.plan import Plan
from gnrfm_scale.engine.runner import Engine
from gnrfm_scale.engine.scratch import MemoryScratch
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.readers import open_source
from gnrfm_scale.metrics import score
from gnrfm_scale.spectral.rows import unit_rows
from gnrfm_scale.synthetic import Subspaces, even_sizes

LARGE, MEDIUM = 2_000_000, 200_000
PAIRS = 3


def on_all_cores(task, items):
    """Seconds, with one BLAS thread for each core."""
    with threadpool_limits(1), ThreadPoolExecutor(CPU_COUNT) as pool:
        began = time.perf_counter()
        list(pool.map(task, items))
        return time.perf_counter() - began


def iteration(folder):
    """one AALM iteration at 2M × 256 float32, K = 64, under 1 GB; medians of iterations 2 to 8"""
    data, rank, block = synthetic_store(folder, LARGE), 64, 16_384
    source = open_source(data, spool=lambda: Location.of(folder))
    stored = zarr.open_array(data / "X", mode="r")
    X = source.read(0, 1024)
    U, V = X[:rank].T.copy(), X[:, :rank].copy()

    def products(_):
        # The least that an iteration needs, on a tile that stays in the cache.
        for _ in range(block // len(X)):
            _ = X @ U, V @ U.T, X.T @ V, V.T @ V

    def zarr_read(start):
        return stored[start : start + block].shape

    def own_read(start):
        return source.read(start, min(start + block, LARGE)).shape

    floors = []

    def measure_floor(record):
        # Between the iterations, so that both sides meet the same load on the machine.
        if record.getMessage().startswith("iteration"):
            starts = range(0, LARGE, block)
            floors.append([on_all_cores(task, starts) for task in (products, zarr_read, own_read)])

    log = logging.getLogger("gnrfm_scale")
    log.setLevel(logging.INFO)
    log.addFilter(measure_floor)
    # With no group norm the rank stays at 64.
    model = GNRFM(max_rank=rank, mu_u=0, max_iter=8, tol=1e-9, memory_limit="1GB", scratch=folder)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        seconds = np.array([entry["seconds"] for entry in model.fit(data).history_[1:]])
    log.removeFilter(measure_floor)

    multiplying, *readings = (np.add(floors[:-1], floors[1:]) / 2).T
    header("X read by", "products (s)", "read (s)", "iteration (s)", "over the floor", "rank")
    for reader, reading in zip(("zarr", "gnrfm-scale"), readings, strict=True):
        figures = multiplying, reading, seconds, seconds / (multiplying + reading)
        row(reader, *(f"{np.median(figure):.2f}" for figure in figures), model.rank_)


def _peer(method, data):
    group = zarr.open_group(data, mode="r")
    labels, seconds = peers.timed(method, group["X"][:], 10, 0)
    return score(group["labels"][:], labels).accuracy, seconds


def job(folder):
    """the whole job at 200,000 × 256; the peers' times leave out start-up and loading"""
    data = synthetic_store(folder, MEDIUM)
    cluster(data)  # compiles the kernels, which happens once per installation
    ours = cluster(data)
    header("method", "seconds", "over ours", "accuracy")
    row("gnrfm-scale", f"{ours.seconds:.1f}", "1", f"{ours.accuracy:.2%}")
    for name, method, limit in [
        ("dask-ml SpectralClustering", peers.dask_ml_spectral, 600),
        ("scikit-learn SpectralClustering", peers.sklearn_spectral, 180),
        ("scikit-learn MiniBatchKMeans", peers.minibatch_kmeans, 180),
    ]:
        found = within(limit, _peer, method, data)
        if found is None:
            row(name, f"stopped at {limit}", "", "")
        else:
            row(name, f"{found[1]:.1f}", f"{found[1] / ours.seconds:.2f}", f"{found[0]:.2%}")


def stages(folder):
    """each stage's share at 2M × 256"""
    run = cluster(synthetic_store(folder, LARGE))
    seconds = run.summary["stage_seconds"]
    seconds["start-up and exit"] = run.seconds - sum(seconds.values())
    header("stage", "seconds", "share")
    for name, spent in seconds.items():
        row(name, f"{spent:.1f}", f"{spent / run.seconds:.0%}")
    row(f"all ({run.summary['n_iterations']} iterations)", f"{run.seconds:.1f}", "100%")


def workers(folder):
    """one and two workers of one thread each, at 2M and 6M × 256; medians of pairs of runs"""
    for n_samples in (LARGE, 3 * LARGE):
        data = synthetic_store(folder, n_samples)
        # In turn, since a shared machine's speed drifts.
        pairs = np.array([[_on_workers(data, count) for count in (1, 2)] for _ in range(PAIRS)])
        header(f"seconds on {data.name}", "one worker", "two workers", "speed-up", "each pair")
        for name, (one, two) in zip(("whole command", "solver"), pairs.T, strict=True):
            each = ", ".join(f"{ratio:.2f}" for ratio in one / two)
            row(name, *np.median([one, two], axis=1).round(1), f"{np.median(one / two):.2f}", each)


def _on_workers(data, count):
    os.sync()  # else the last run's writing would slow this one
    run = cluster(data, f"--workers={count}", "--threads=1", watch=False)
    return run.seconds, run.summary["stage_seconds"]["solver"]


def scheduling(_folder):
    """a pass over 5,000 blocks that does no work, on two workers"""
    n_blocks = 5000
    with connect(workers=2, threads=1, address=None, scheduler_file=None) as client:
        source = Subspaces([n_blocks], 5)
        engine = Engine(source, Plan(n_blocks, 1, 1, 0, 0, batch=16), MemoryScratch(), client)
        for _ in range(2):  # the first also imports the package on the workers
            began = time.perf_counter()
            engine.sum("nothing", lambda _block: {}, reads_input=False)
    header("milliseconds per block")
    row(f"{1000 * (time.perf_counter() - began) / n_blocks:.1f}")


def fit_samples(folder):
    """--fit-samples at 2M × 256"""
    data = synthetic_store(folder, LARGE)
    header("samples fitted", "seconds", "accuracy")
    for size in (200, 2000, 20_000):
        run = cluster(data, f"--fit-samples={size}")
        row(f"{size:,}", f"{run.seconds:.1f}", f"{run.accuracy:.3%}")


def _neighbour_search(size, exact):
    draw = Subspaces(even_sizes(size, 10), 50, noise=0.1, corrupted=1, dtype="f4").draw()
    landmarks, began = unit_rows(draw.X), time.perf_counter()
    with threadpool_limits(1):
        if exact:
            found = neighbours.strongest(neighbours.magnitudes, landmarks, landmarks, 10, own=True)
        else:
            found = neighbours.approximate_among(neighbours.magnitudes, landmarks, 10, seed=0)
    return found[0], time.perf_counter() - began


def neighbour_search(_folder):
    """ten neighbours among landmarks of 50 features, on one core, in a new process each"""
    header("landmarks", "exact (s)", "pynndescent (s)", "recall")
    within(3600, _neighbour_search, 25_000, False)  # compiles pynndescent, which keeps the result
    for size in (25_000, 50_000, 100_000, 200_000, 300_000, 400_000):
        (exact, slow), (near, fast) = (within(3600, _neighbour_search, size, e) for e in (1, 0))
        recall = (exact[:, :, None] == near[:, None, :]).any(axis=2).mean()
        row(f"{size:,}", f"{slow:.1f}", f"{fast:.1f}", f"{recall:.3f}")


if __name__ == "__main__":
    sections = iteration, job, stages, workers, scheduling, fit_samples, neighbour_search
    run_sections(__doc__, {section.__name__: section for section in sections})
