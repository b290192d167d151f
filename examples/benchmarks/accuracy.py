"""Accuracy on real data with only n_clusters given, beside other libraries in the same run.

Ours is the mean of --seeds, with the range. The peers and the truncated SVD get one seed.
"""

import time
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import peers
from harness import (
    accuracy,
    balanced_score,
    confidence_auc,
    header,
    parser_for,
    row,
    run_sections,
    spread,
)
from real_sets import COLLECTIONS, LONG_TAILED, SIXTEEN, THINNED, TITLES, load, thinned
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_mutual_info_score, normalized_mutual_info_score
from truncated_svd import without_solver

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.synthetic import Subspaces

PEERS = {"k-means": peers.kmeans, "Leiden": peers.leiden, "EVoC": peers.evoc}
CONFIDENCE_SETS = (
    *("yaleb_32x32", "coil20", "usps", "pendigits"),
    *("har_recomputed", "mnist70k", "agnews_minilm", "satellite"),
)


def _count(y):
    return len(np.unique(y[y >= 0]))


def _scored(y, labels, seconds=np.nan):
    """Accuracy, NMI and seconds. A true label of −1 is noise, and is left out."""
    y, labels = y[y >= 0], labels[y >= 0]
    return accuracy(y, labels), 100 * normalized_mutual_info_score(y, labels), seconds


def _timed(method, *arguments):
    began = time.perf_counter()
    return method(*arguments), time.perf_counter() - began


def _fits(X, k, n_seeds, **parameters):
    for seed in range(n_seeds):
        yield _timed(GNRFMClustering(k, random_state=seed, **parameters).fit, X)


def _accuracies(X, y, n_seeds, **parameters):
    return [accuracy(y, it.labels_) for it, _ in _fits(X, _count(y), n_seeds, **parameters)]


def _title(name):
    return (TITLES | LONG_TAILED)[name]


def _parts(found):
    """The title and the rows of a table's last line, if it has any."""
    return [(f"**Mean of {len(found)}**", list(found.values()))] if found else []


def _chosen(names, args):
    return [name for name in names if not args.sets or name in args.sets]


@cache
def _warm_up():
    """Both we and EVoC compile on first use."""
    X = load_digits().data.astype(np.float32)
    GNRFMClustering(10).fit(X)
    for peer in PEERS.values():
        peer(X, 10)


def _measure(name, X, y, args):
    """Scores for each of our seeds, and then for the truncated SVD and for each peer."""
    ours, others = [], []
    for model, seconds in _fits(X, _count(y), args.seeds):
        auc = np.nan if name in COLLECTIONS else confidence_auc(y, model)
        ours.append((*_scored(y, model.labels_, seconds), auc))
        others = others or [_scored(y, without_solver(model, X))]
    prepared, preparing = _timed(peers.prepared, name, X)
    for peer in PEERS.values():
        if peer is peers.evoc and name in COLLECTIONS:  # it fails on two or three features
            others.append(np.full(3, np.nan))
            continue
        labels, seconds = _timed(peer, prepared, _count(y))
        others.append(_scored(y, labels, preparing + seconds))
    return ours, others


def _line(title, ours, others):
    _, nmi, seconds, auc = ours.mean(axis=0)
    cells = [" / ".join(f"{it:.1f}" for it in scores if np.isfinite(it)) for scores in others]
    first = f"{spread(ours[:, 0])} / {nmi:.1f} / {seconds:.1f}"
    row(title, first, *cells, f"{auc:.2f}" if np.isfinite(auc) else "")


def sets(args):
    """Accuracy in % / NMI in % / seconds, and the AUC of `confidence` for right labels.
    A collection's row is the mean over its problems."""
    _warm_up()
    header("set", "gnrfm-scale", "with a truncated SVD", *PEERS, "AUC")
    found = {}
    for name in _chosen(TITLES, args):
        problems = [_measure(name, X, y, args) for X, y in load(name, args)]
        found[name] = [np.mean(part, axis=0) for part in zip(*problems, strict=True)]
        _line(_title(name), *found[name])
    for title, rows in _parts({name: it for name, it in found.items() if name in SIXTEEN}):
        _line(title, *(np.mean(part, axis=0) for part in zip(*rows, strict=True)))
    if judged := [name for name in CONFIDENCE_SETS if name in found]:
        mean = np.mean([found[name][0][:, 3] for name in judged])
        print(f"\nThe mean AUC over {', '.join(map(TITLES.get, judged))} is {mean:.3f}.")


def even(args):
    """Accuracy in % with cluster_sizes="even"."""
    header("set", "accuracy")
    found = {}
    for name in _chosen(SIXTEEN, args):
        found[name] = _accuracies(*load(name, args)[0], args.seeds, cluster_sizes="even")
        row(_title(name), spread(found[name]))
    for title, rows in _parts(found):
        row(title, spread(np.mean(rows, axis=0)))


def _uneven_table(problems, n_seeds):
    def line(title, given, free, others):
        *counted, leiden = (f"{it:.1f}" for it in others)
        lead = f"{np.mean(given) - others[-2]:+.1f}"
        row(title, spread(given), *counted, lead, spread(free), leiden)

    header("set", "gnrfm-scale", *PEERS, "best peer", "lead", "no count", "Leiden, no count")
    found = {}
    for name, X, y in problems:
        k, prepared = _count(y), peers.prepared(name, X)
        ours = [
            [balanced_score(y, model.labels_) for model, _ in _fits(X, count, n_seeds)]
            for count in (k, "auto")
        ]
        others = [balanced_score(y, peer(prepared, k)) for peer in PEERS.values()]
        found[name] = *ours, [*others, max(others), balanced_score(y, peers.leiden(prepared, None))]
        line(_title(name), *found[name])
    for title, rows in _parts(found):
        line(title, *(np.mean(part, axis=0) for part in zip(*rows, strict=True)))


def long_tail(args):
    """The mean of accuracy, macro-F1 and AMI in %, on sets with very uneven classes."""
    _uneven_table(((it, *load(it, args)[0]) for it in _chosen(LONG_TAILED, args)), args.seeds)


def thin(args):
    """The same score on even sets whose classes are thinned to a long tail."""
    names = _chosen(THINNED, args)
    _uneven_table(((it, *thinned(*load(it, args)[0], THINNED[it])) for it in names), args.seeds)


def auto(args):
    """With no count given, on the dense sets: the clusters found, and AMI in %."""
    header("set", "classes", "our counts", "our AMI", "EVoC's count", "EVoC's AMI")
    found = []
    for name in _chosen(SIXTEEN, args):
        [(X, y)] = load(name, args)
        if isinstance(X, np.ndarray):
            labellings = [model.labels_ for model, _ in _fits(X, "auto", args.seeds)]
            labellings.append(peers.evoc(peers.prepared(name, X), None))
            *counts, count = map(_count, labellings)
            found.append([100 * adjusted_mutual_info_score(y, it) for it in labellings])
            ours = ", ".join(map(str, counts)), spread(found[-1][:-1])
            row(TITLES[name], _count(y), *ours, count, f"{found[-1][-1]:.1f}")
    if found:
        *ours, theirs = np.mean(found, axis=0)
        row(f"**Mean of {len(found)}**", "", "", spread(ours), "", f"{theirs:.1f}")


def seeds(args):
    """Accuracy in % over five seeds."""
    header("set", *range(5), "range")
    for name in ("usps", "mnist70k", "pie10_32x32", "har_recomputed"):
        found = _accuracies(*load(name, args)[0], 5)
        row(TITLES[name], *(f"{it:.1f}" for it in (*found, np.ptp(found))))


def more_data(args):
    """Accuracy in % on random parts of MNIST."""
    [(X, y)] = load("mnist70k", args)
    header("samples", "accuracy")
    for size in (5000, 20_000, 70_000):
        rows = np.sort(np.random.default_rng(0).permutation(len(y))[: size // args.shrink])
        row(f"{len(rows):,}", spread(_accuracies(X[rows], y[rows], args.seeds)))


def paper(args):
    """Accuracy in % with affinity="paper"."""
    [(X, y)] = load("har_recomputed", args)
    header("set", "affinity", "accuracy", "seconds")
    models, seconds = zip(*_fits(X, _count(y), args.seeds, affinity="paper"), strict=True)
    found = [accuracy(y, model.labels_) for model in models]
    row(TITLES["har_recomputed"], models[0].params_["affinity"], spread(found), spread(seconds))


def corrupted(args):
    """The paper's largest synthetic sizes with a fifth of the samples corrupted at σ = 0.2:
    accuracy in % over --seeds draws, with the solver and with a truncated SVD of the same rank."""
    printed = {"mu_u": 1, "mu_v": 10, "max_rank": None, "beta": 1, "tol": 1e-5, "normalize": False}
    printed |= {"init": "orthonormal", "beta_schedule": "adaptive", "ridge": 0, "affinity": "svd"}
    header("subspaces, samples in each, features", "settings", "solver", "truncated SVD")
    for k, size, m in ((30, 30, 900), (35, 40, 1400), (40, 50, 2000)):
        k = max(2, k // args.shrink)
        draws = [Subspaces([size] * k, m, noise=0.2, seed=it).draw() for it in range(args.seeds)]
        tried = {"the paper's, μ_V = 10": printed, "defaults": {}}
        for name, settings in (tried | {"given the true rank": {"max_rank": 5 * k}}).items():
            found = []
            for draw in draws:
                model = GNRFMClustering(k, **settings).fit(draw.X)
                both = model.labels_, without_solver(model, draw.X)
                found.append([accuracy(draw.labels, labels) for labels in both])
            row(f"{k}, {size}, {m}", name, *map(spread, zip(*found, strict=True)))


if __name__ == "__main__":
    parser = parser_for(__doc__)
    add = parser.add_argument
    add("--fashion", type=Path, help="the folder of Fashion-MNIST's IDX files")
    add("--sets", nargs="+", choices=TITLES | LONG_TAILED, help="only these rows of a table")
    add("--seeds", type=int, default=3)
    add("--shrink", type=int, default=1, help="divides the number of samples")
    warnings.simplefilter("ignore")
    run_sections(parser, sets, even, long_tail, thin, auto, seeds, more_data, paper, corrupted)
