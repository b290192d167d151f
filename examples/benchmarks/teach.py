"""Teaching with a few answers. Every answer is the set's own label, and each one is counted."""

import warnings
from pathlib import Path

import numpy as np
import peers
import stores
from harness import (
    balanced_score,
    cluster,
    header,
    measure,
    row,
    run_sections,
    spread,
    store_parser,
    true_labels,
)
from rare import JOBS
from real_sets import LONG_TAILED, SIXTEEN, load
from sklearn.cluster import KMeans
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import pairwise_distances_argmin
from sklearn.semi_supervised import LabelSpreading

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.sizes import human


def _ours(X, y, budget, random, seed):
    model = GNRFMClustering(y.max() + 1, random_state=seed).fit(X)
    first = model.sample(budget)
    taught = model.teach(first, y[first])
    second = taught.sample(budget)
    rng = np.random.default_rng(seed)
    spoiled = y[first].copy()
    wrong = rng.permutation(budget)[: round(budget / 10)]
    spoiled[wrong] = (spoiled[wrong] + rng.integers(1, y.max() + 1, len(wrong))) % (y.max() + 1)
    models = model, taught, taught.teach(second, y[second])
    return [
        it.labels_ for it in (*models, model.teach(random, y[random]), model.teach(first, spoiled))
    ]


def _peers(name, X, y, budget, random):
    X = peers.reduced(peers.prepared(name, X))
    X = X / X.std()
    regression = LogisticRegression(max_iter=1000).fit(X[random], y[random]).predict(X)
    known = np.full(len(y), -1)
    known[random] = y[random]
    spreading = LabelSpreading("knn", n_neighbors=15, alpha=0.9, max_iter=100).fit(X, known)
    cells = KMeans(budget, n_init=1, random_state=0).fit(X)
    asked = pairwise_distances_argmin(cells.cluster_centers_, X)
    return [regression, spreading.transduction_, y[asked][cells.labels_]]


def answers(args):
    """The mean of accuracy, macro-F1 and AMI in %. A round has three answers a class, and at
    least 30. The first two peers get the random answers."""
    ours = "no answers", "one round", "two rounds", "random answers", "a tenth wrong"
    header("set", "answers", *ours, "logistic regression", "LabelSpreading", "k-means")
    found = []
    for name in args.sets:
        [(X, y)] = load(name, args)
        y = np.unique(y, return_inverse=True)[1]
        budget = max(30, 3 * (y.max() + 1))
        random = np.random.default_rng(args.seed).permutation(len(y))[:budget]
        labellings = _ours(X, y, budget, random, args.seed) + _peers(name, X, y, budget, random)
        found.append([balanced_score(y, labels) for labels in labellings])
        row((SIXTEEN | LONG_TAILED)[name], budget, *(f"{it:.1f}" for it in found[-1]))
    row(f"**Mean of {len(found)}**", "", *(f"{it:.1f}" for it in np.mean(found, axis=0)))


def _command(*arguments):
    flags = "--memory-limit=600MB", "--overwrite", "--json", "--quiet"
    return measure("-m", "gnrfm_scale", *map(str, arguments), *flags)


def _sampled(result, file, count):
    run = _command("sample", result, file, "-n", count)
    return run, np.loadtxt(file, int, delimiter=",", skiprows=1, usecols=0)


def cost(args):
    """Whole commands under --memory-limit 600MB, with 30 answers: the median of three runs."""
    store = stores.subspaces(args)
    result, file = args.folder / "result.zarr", args.folder / "answers.csv"
    runs = {"cluster": [], "sample": [], "teach": []}
    for _ in range(3):
        runs["cluster"].append(cluster(store, 10, "--memory-limit=600MB"))
        run, rows = _sampled(result, file, 30)
        runs["sample"].append(run)
        table = np.c_[rows, true_labels(store)[rows]]
        np.savetxt(file, table, "%d", delimiter=",", header="id,name", comments="")
        runs["teach"].append(_command("teach", result, file, args.folder / "taught.zarr"))
    header("command", "seconds", "memory")
    for name, found in runs.items():
        seconds = spread([run.seconds for run in found], np.median)
        row(name, seconds, human(max(run.peak_memory for run in found)))


def coverage(args):
    """The classes that a draw of 2,000 reaches, among 1,000 of 250,000 down to 125 samples."""
    store = JOBS["zipf"](args)
    true = true_labels(store)
    header("draw", "classes")
    for count in (1000, "auto"):
        cluster(store, count, "--memory-limit=2GB")
        rows = _sampled(args.folder / "result.zarr", args.folder / "drawn.csv", 2000)[1]
        row(f"sample, after --n-clusters {count}", len(set(true[rows])))
    row("random", len(set(np.random.default_rng(0).choice(true, 2000, replace=False))))


if __name__ == "__main__":
    parser = store_parser(__doc__)
    parser.add_argument("--fashion", type=Path, help="the folder of Fashion-MNIST's IDX files")
    parser.add_argument("--sets", nargs="+", default=[*SIXTEEN, *LONG_TAILED])
    parser.add_argument("--seed", type=int, default=0)
    warnings.simplefilter("ignore")
    run_sections(parser, answers, cost, coverage)
