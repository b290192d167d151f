"""Whole commands under --memory-limit 2GB, in turn with faiss's k-means. Run on an idle machine.

Seconds are the median and the range. Ours count start-up, reading and writing the result. faiss's
run from opening the store to having the labels, and leave out its start-up; the ratio is of those.
Scratch, reads and writes are multiples of the input's size on disk.
"""

import os
from argparse import Namespace
from functools import cache
from pathlib import Path

import numpy as np
import stores
from harness import (
    accuracy,
    cluster,
    header,
    measure,
    row,
    run_sections,
    size_on_disk,
    spread,
    store_parser,
    true_labels,
)
from rare import JOBS

from gnrfm_scale.sizes import human


def _ours(store, *flags):
    os.sync()  # else the last run's writing would slow this one
    return cluster(store, len(np.unique(true_labels(store))), "--memory-limit=2GB", *flags)


def _faiss(store):
    true, output = true_labels(store), store.with_name("faiss.npy")
    os.sync()
    run = measure(Path(__file__).with_name("faiss_kmeans.py"), store, str(len(set(true))), output)
    run.accuracy = accuracy(true, np.load(output))
    return run


@cache
def _compile(folder):
    """The kernels are compiled once per installation, which no timed run should include."""
    _ours(stores.blobs(Namespace(folder=folder, shrink=25)))


def _compare(args, store, n_runs=None, with_faiss=True):
    _compile(args.folder)
    ours, theirs, size = [], [], size_on_disk(store)
    for _ in range(n_runs or args.runs):
        ours.append(_ours(store))
        theirs += [_faiss(store)] if with_faiss else []
    last = ours[-1].summary
    print(f"{last['n_samples']:,} × {last['n_features']:,}, {human(size)} on disk.\n")
    header("method", "seconds", "over faiss", "accuracy", "memory", "scratch", "read", "written")
    base = [run.summary["seconds"] for run in theirs]

    def line(name, runs, seconds):
        ratio = f"{np.median(seconds) / np.median(base):.1f}" if base else ""
        moved = np.max([[run.peak_scratch, run.read, run.written] for run in runs], axis=0) / size
        outcome = f"{np.mean([run.accuracy for run in runs]):.1f}"
        memory = human(max(run.peak_memory for run in runs))
        row(name, spread(seconds, np.median), ratio, outcome, memory, *moved.round(2))

    line("gnrfm-scale", ours, [run.seconds for run in ours])
    if theirs:
        line(f"faiss, {theirs[0].summary['threads']} threads, without start-up", theirs, base)
        line("faiss, with start-up", theirs, [run.seconds for run in theirs])
    shares = {name: spent / ours[-1].seconds for name, spent in last["stage_seconds"].items()}
    shares["start and exit"] = 1 - last["seconds"] / ours[-1].seconds
    print(f"\nOf our last run: {', '.join(f'{name} {it:.0%}' for name, it in shares.items())}.")


def embeddings(args):
    """Banking77 77 times with noise, float32, uncompressed; 77 clusters."""
    _compare(args, stores.embeddings(args))


def pixels(args):
    """MNIST 15 times with jitter, uint8, compressed; 10 clusters."""
    _compare(args, stores.pixels(args))


def subspaces(args):
    """The paper's synthetic kind, float32, uncompressed; 10 clusters."""
    _compare(args, stores.subspaces(args))


def blobs(args):
    """1,000 Gaussian blobs."""
    _compare(args, stores.blobs(args))


def zipf(args):
    """1,000 clusters, from 250,000 samples down to 125."""
    _compare(args, JOBS["zipf"](args))


def news(args):
    """20 Newsgroups 53 times, as sparse counts, which faiss does not take; 20 clusters."""
    _compare(args, stores.news(args), with_faiss=False)


def many_clusters(args):
    """10,000 Gaussian blobs; one run."""
    _compare(args, stores.blobs(args, 10_000), n_runs=1, with_faiss=False)


def fit_samples(args):
    """--fit-samples on the subspaces; one run each. With "none", every iteration is a full pass."""
    _compile(args.folder)
    store = stores.subspaces(args)
    header("--fit-samples", "seconds", "accuracy", "scratch", "read", "written")
    for size in (200, 2000, 20_000, "auto", "none"):
        run = _ours(store, f"--fit-samples={size}")
        moved = np.array([run.peak_scratch, run.read, run.written]) / size_on_disk(store)
        row(size, f"{run.seconds:.1f}", f"{run.accuracy:.2f}", *moved.round(2))


def workers(args):
    """Local workers of one thread each, on the subspaces, with no memory limit given."""
    _compile(args.folder)
    store, flags = stores.subspaces(args), ("--workers=1", "--workers=2")
    pairs = [[cluster(store, 10, it, "--threads=1") for it in flags] for _ in range(args.runs)]
    header("workers", "seconds", "accuracy")
    for count, runs in enumerate(zip(*pairs, strict=True), start=1):
        row(count, spread([run.seconds for run in runs], np.median), f"{runs[0].accuracy:.2f}")


if __name__ == "__main__":
    parser = store_parser(__doc__)
    parser.add_argument("--runs", type=int, default=3)
    jobs = embeddings, pixels, subspaces, zipf, blobs, news, many_clusters
    run_sections(parser, *jobs, fit_samples, workers)
