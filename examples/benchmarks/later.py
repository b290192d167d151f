"""A model's later life: updates against a full refit, and the map."""

import copy
import warnings

import numpy as np
import stores
from harness import (
    accuracy,
    balanced_score,
    cluster,
    header,
    measure,
    row,
    run_sections,
    store_parser,
)
from real_sets import LONG_TAILED, TITLES, load
from scipy.stats import mode
from sklearn.neighbors import NearestNeighbors

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.sizes import human


def updates(args):
    """Fit half of a set without a fifth of its classes, and update with the rest; three draws."""
    header("set", "count", "refit", "one batch", "ten batches", "kept their id", "columns of U")
    for name in args.sets:
        [(X, y)], score = load(name, args), balanced_score if name in LONG_TAILED else accuracy
        for count in (len(set(y)), "auto"):
            refit = score(y, GNRFMClustering(count).fit_predict(X))
            found = np.array([_updated(X, y, count, score, seed) for seed in range(3)])
            scores, kept, ranks = found.T
            cells = [f"{it.mean():.1f} ({it.min():.1f} to {it.max():.1f})" for it in scores]
            title = (TITLES | LONG_TAILED)[name]
            row(title, count, f"{refit:.1f}", *cells, f"{kept.min():.1%}", int(ranks.max()))


def _updated(X, y, count, score, seed):
    rng, classes = np.random.default_rng(seed), np.unique(y)
    unseen = rng.choice(classes, len(classes) // 5, replace=False)
    early = (rng.random(len(y)) < 0.5) & ~np.isin(y, unseen)
    first = GNRFMClustering(count if count == "auto" else len(set(y[early]))).fit(X[early])
    late, found = rng.permutation(np.flatnonzero(~early)), []
    for n_batches in (1, 10):
        model = copy.deepcopy(first).set_params(n_clusters=count)
        for batch in np.array_split(late, n_batches):
            model.partial_fit(X[batch])
        labels = model.predict(X)
        found.append([score(y, labels), np.mean(labels[early] == first.labels_), model.rank_])
    return found


def ids(args):
    """Thirty updates with "auto", on ten seeds. Eight kinds are fitted. Two of them go away, one
    for good, and six more come: at once, for a while, now and then, or a few samples at a time."""
    header("seed", "features", "noise", "clusters", "kinds found", "changes of id")
    for seed in range(args.first_seed, args.first_seed + 10):
        rng = np.random.default_rng(seed)
        width, noise = [(32, 0.9), (64, 0.5), (128, 0.7), (32, 0.4), (256, 1.0)][seed % 5]
        centres = rng.normal(size=(14, width))

        def draw(sizes, rng=rng, centres=centres, noise=noise):
            means = rng.permutation(centres.repeat(sizes, axis=0))
            return (means + noise * rng.normal(size=means.shape)).astype("f4")

        model = GNRFMClustering("auto").fit(draw([200] * 8 + [0] * 6))
        probes = centres[:, None] + noise * rng.normal(size=(14, 40, width))
        found = mode(model.predict(probes.reshape(-1, width)).reshape(14, 40), axis=1).mode
        own, n_changes = dict(enumerate(found[:8])), 0
        for week in range(30):
            old = [40 * (week < 10), 40 * (not 5 < week < 20), *[40] * 6]
            steady = [100 * (week >= 2), 3 + week, 8 * (week >= 4), 5 * max(0, week - 14)]
            n_ids = model.n_clusters_
            model.partial_fit(draw([*old, *steady, 60 * (8 <= week < 12), 15 * (week % 7 == 6)]))
            labels = model.predict(probes.reshape(-1, width)).reshape(14, 40)
            found = mode(labels, axis=1).mode
            n_changes += sum(found[kind] != it for kind, it in own.items())
            own = {kind: found[kind] for kind in own}
            # A new cluster belongs to the kind that it holds most of.
            for new in range(n_ids, model.n_clusters_):
                own.setdefault(int((labels == new).sum(axis=1).argmax()), new)
        row(seed, width, noise, model.n_clusters_, len(set(found)), n_changes)


def maps(args):
    """The whole command under --memory-limit 600MB, and the vote of ten neighbours in its map."""
    [(X, y)] = load("mnist70k", args)
    np.savez(mnist := args.folder / "mnist.npz", X=X, labels=y)
    header("input", "seconds", "memory", "ten neighbours give the digit")
    for store in (mnist, stores.subspaces(args)):
        cluster(store, 10)
        paths = args.folder / "result.zarr", args.folder / "map.npy"
        flags = "--memory-limit=600MB", "--overwrite", "--json", "--quiet"
        run, share = measure("-m", "gnrfm_scale", "map", *paths, *flags), ""
        if store == mnist:
            near = NearestNeighbors(n_neighbors=10).fit(np.load(paths[1])).kneighbors()[1]
            share = f"{np.mean(mode(y[near], axis=1).mode == y):.1%}"
        row(f"{run.summary['n_samples']:,}", f"{run.seconds:.1f}", human(run.peak_memory), share)


if __name__ == "__main__":
    parser = store_parser(__doc__)
    parser.add_argument("--sets", nargs="+", default=["banking77_minilm", "usps", "googlenews_t"])
    parser.add_argument("--first-seed", type=int, default=0)
    warnings.simplefilter("ignore")
    run_sections(parser, updates, ids, maps)
