"""How good the chosen partition is: on many small tasks, on whole sets, and at a coarser cut."""

import warnings
from pathlib import Path

import numpy as np
import peers
from harness import accuracy, balanced_score, confidence_auc, header, parser_for, row, run_sections
from real_sets import LONG_TAILED, SIXTEEN, load
from scipy.cluster.hierarchy import fcluster, linkage
from sklearn.metrics import adjusted_rand_score

from gnrfm_scale import GNRFMClustering

WHOLE_SETS = SIXTEEN | LONG_TAILED
NO_TASKS = {"fashion", "samusik", "shuttle", "covertype"}
#: For a number of classes, how many times the largest outnumbers the smallest.
RATIOS = {2: 1, 3: 10, 5: 1, 8: 20, 12: 1}
MOST_SAMPLES, LEAST_CLASS = 3000, 20
#: Of each newsgroup, in alphabetical order: religion, computers, sales, recreation, science or
#: politics.
FAMILIES = np.repeat([0, 1, 2, 3, 4, 0, 5, 0], [1, 5, 1, 4, 4, 1, 3, 1])


def _drawn_tasks(name, y, seed):
    """The rows of each task: some classes at random, with sizes that fall by one factor."""
    path = "long_tail/" * (name in LONG_TAILED) + name
    random = np.random.default_rng([seed, *path.encode()])
    classes = [it for it in np.unique(y) if np.count_nonzero(y == it) >= LEAST_CLASS]
    for count, ratio in RATIOS.items():
        if count > len(classes):
            return
        chosen = random.choice(classes, count, replace=False)
        members = [random.permutation(np.flatnonzero(y == it)) for it in chosen]
        members = sorted(members, key=lambda it: -len(it))
        shares = np.geomspace(1, 1 / ratio, count)
        sizes = shares * min(len(members[0]), MOST_SAMPLES / shares.sum())
        sizes = np.maximum(sizes.round().astype(int), LEAST_CLASS)
        parts = [rows[:size] for rows, size in zip(members, sizes, strict=True)]
        yield random.permutation(np.concatenate(parts))


def _largest_share(labels):
    return np.unique(labels, return_counts=True)[1].max() / len(labels)


def tasks(args):
    """A few classes of each set, given their number: the mean score, and how many tasks are over
    15 behind k-means or have a giant, whose share exceeds the largest class's by 40 points."""

    def line(title, results):
        ours, kmeans, is_giant = np.array(results).T
        means = f"{ours.mean():.1f}", f"{kmeans.mean():.1f}"
        row(title, len(ours), *means, np.sum(ours < kmeans - 15), int(is_giant.sum()))

    header("set", "tasks", "gnrfm-scale", "k-means", "far behind", "giants")
    everything = []
    for name in (it for it in WHOLE_SETS if it not in NO_TASKS):
        [(X, y)], results = load(name, args), []
        for rows in _drawn_tasks(name, y, args.seed):
            true, count = y[rows], len(set(y[rows]))
            ours = GNRFMClustering(count, random_state=args.seed).fit_predict(X[rows])
            kmeans = peers.kmeans(peers.prepared(name, X[rows]), count)
            is_giant = _largest_share(ours) > _largest_share(true) + 0.4
            results.append((balanced_score(true, ours), balanced_score(true, kmeans), is_giant))
        line(WHOLE_SETS[name], results)
        everything += results
    line("**All**", everything)


def whole_sets(args):
    """The even and the long-tailed sets, given the count: the score, the accuracy, and the AUC of
    `confidence` for right labels."""
    header("set", "score", "accuracy", "AUC")
    results = []
    for name, title in WHOLE_SETS.items():
        [(X, y)] = load(name, args)
        model = GNRFMClustering(len(set(y)), random_state=args.seed).fit(X)
        labels = model.labels_
        results.append((balanced_score(y, labels), accuracy(y, labels), confidence_auc(y, model)))
        row(title, *(f"{it:.2f}" for it in results[-1]))
    row("**Mean**", *(f"{it:.3f}" for it in np.mean(results, axis=0)))


def families(args):
    """The adjusted Rand index of 20 Newsgroups' six families with six groups of its 20 clusters."""
    [(X, y)] = load("news20_counts", args)
    model = GNRFMClustering(20, random_state=args.seed).fit(X)
    ward = fcluster(linkage(model.cluster_means_, "ward"), 6, "maxclust")[model.labels_]
    true = FAMILIES[np.unique(y, return_inverse=True)[1]]
    header("relabel(6)", "Ward's linkage of the means")
    row(*(f"{adjusted_rand_score(true, it):.2f}" for it in (model.relabel(6).labels_, ward)))


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("--fashion", type=Path, help="the folder of Fashion-MNIST's IDX files")
    parser.add_argument("--seed", type=int, default=0, help="of the tasks and of the fits")
    parser.add_argument("--shrink", type=int, default=1, help="divides the number of samples")
    warnings.simplefilter("ignore")
    run_sections(parser, tasks, whole_sets, families)
