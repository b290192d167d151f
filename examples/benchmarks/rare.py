"""Rare clusters, background and novelty. Jobs are whole commands under --memory-limit 2GB."""

import time
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
import stores
import zarr
from harness import (
    accuracy,
    cluster,
    header,
    last_result,
    matched_f1,
    measure,
    row,
    run_sections,
    size_on_disk,
    store_parser,
    true_labels,
)
from real_sets import LONG_TAILED, TITLES, load
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import normalize

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.affinity.graph import nearest_among
from gnrfm_scale.sizes import human

JOBS = {
    "rare": lambda args: stores.uneven(args, "rare", [200_000] * 10 + [100] * 10),
    "zipf": lambda args: stores.uneven(args, "zipf", _zipf(250_000, 1.1)),
    "stories": stores.stories,
    "background": lambda args: stores.uneven(args, "background", [14_000] * 50, 300_000),
    "rare in background": lambda args: stores.uneven(
        args, "hidden", [70_000] * 10 + [100] * 10, 300_000
    ),
}


def _zipf(largest, slope):
    return (largest / np.arange(1, 1001) ** slope).astype(int)


def _recovered(true, found, name=""):
    """Of the stories' job, only the five stories count, at F1 > 0.8."""
    f1 = matched_f1(true[true >= 0], found[true >= 0])
    found = f1[-5:] > 0.8 if name == "stories" else f1 > 0.9
    return f"{found.sum()} of {len(found)}"


def jobs(args):
    """One run each. Recovered clusters have F1 > 0.9. With background, --max-novelty is auto."""
    titles = "count", "recovered", "accuracy", "background at −1", "seconds", "memory", "reads"
    header("job", "method", *titles)
    for name in args.jobs:
        store = JOBS[name](args)
        true = true_labels(store)
        real, count = true >= 0, true.max() + 1

        def line(method, run, labels, seconds, name=name, store=store, true=true, real=real):
            left_out = "" if real.all() else f"{100 * np.mean(labels[~real] < 0):.1f}"
            scores = _recovered(true, labels, name), f"{accuracy(true[real], labels[real]):.1f}"
            costs = f"{seconds:.1f}", human(run.peak_memory), round(run.read / size_on_disk(store))
            row(name, method, labels.max() + 1, *scores, left_out, *costs)

        flags = ["--memory-limit=2GB", *["--max-novelty=auto"] * (not real.all())]
        for method, asked in (("given the count", count), ("no count", "auto")):
            run = cluster(store, asked, *flags)
            line(method, run, last_result(store)["labels"][:], run.seconds)
        output = store.with_name("faiss.npy")
        run = measure(Path(__file__).with_name("faiss_kmeans.py"), store, str(count), output)
        line("faiss", run, np.load(output), run.summary["seconds"])


def smallest(args):
    """Clusters of each size beside ten large ones, with no count: which are recovered."""
    sizes = [100, 50, 25, 12, 8, 5]
    header("samples", *sizes, "seconds", "memory")
    for total in (10**6, 10**7):
        store = stores.uneven(args, "smallest", [total // 10] * 10 + sizes)
        run = cluster(store, "auto", "--memory-limit=2GB")
        f1 = matched_f1(true_labels(store), last_result(store)["labels"][:])[10:]
        cells = ["yes" if it > 0.9 else "no" for it in f1]
        row(f"{total:,}", *cells, f"{run.seconds:.1f}", human(run.peak_memory))


def columns(args):
    """The clusters recovered with no count, with the new columns of U and without them."""
    header("job", "with", "without")
    for name in args.jobs:
        store, fit = JOBS[name](args), GNRFMClustering("auto", memory_limit="2GB").fit_predict
        found = [fit(store)]
        with patch("gnrfm_scale.affinity.rare.NEW_COLUMNS", 0):
            found.append(fit(store))
        row(name, *(_recovered(true_labels(store), it, name) for it in found))


def unseen(args):
    """The AUC for a fifth of the classes, which the fit never saw, against 30% of the others."""
    header("set", "score_samples", "fifth nearest by cosine")
    found = []
    for name in ("banking77_minilm", "usps", "pendigits", "caltech101", "googlenews_t"):
        [(X, y)], rng = load(name, args), np.random.default_rng(1)
        X, classes = X.astype(np.float32), np.unique(y)
        is_new = np.isin(y, rng.permutation(classes)[: len(classes) // 5])
        seen = ~is_new & (rng.random(len(y)) < 0.7)
        ours = -GNRFMClustering(len(set(y[seen]))).fit(X[seen]).score_samples(X[~seen])
        exact = NearestNeighbors(metric="cosine").fit(X[seen]).kneighbors(X[~seen], 5)[0][:, -1]
        found.append([roc_auc_score(is_new[~seen], it) for it in (ours, exact)])
        row((TITLES | LONG_TAILED)[name], *(f"{it:.3f}" for it in found[-1]))
    row("**Mean**", *(f"{it:.3f}" for it in np.mean(found, axis=0)))


def neighbours(args):
    """Seconds to find 30 neighbours of each of many embeddings in 64 dimensions, and the recall."""
    from pynndescent import NNDescent

    X = zarr.open_group(stores.embeddings(args), mode="r")["X"][:100_000]
    X = normalize(X @ np.linalg.svd(X[:5000], full_matrices=False)[2][:64].T)
    methods = {
        "inverted file": lambda rows: nearest_among(rows, True, 30, 0)[0],
        "pynndescent": lambda rows: NNDescent(
            rows, "cosine", n_neighbors=31, n_jobs=1
        ).neighbor_graph[0],
    }
    header("landmarks", "method", "seconds", "recall")
    for size in (6000, 12_000, 100_000):  # the first includes compiling
        exact = np.argsort(-X[:200] @ X[:size].T)[:, 1:31]
        for name, search in methods.items():
            began = time.perf_counter()
            found, seconds = search(X[:size]), time.perf_counter() - began
            recall = np.mean([np.isin(*pair) for pair in zip(exact, found, strict=False)])
            row(f"{size:,}", name, f"{seconds:.1f}", f"{recall:.3f}")


if __name__ == "__main__":
    parser = store_parser(__doc__)
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=JOBS)
    warnings.simplefilter("ignore")
    run_sections(parser, jobs, smallest, columns, unseen, neighbours)
