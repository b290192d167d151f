"""Data that comes in batches: real cells, made-up batches, and the cost."""

import warnings

import numpy as np
import stores
from harness import balanced_score, cluster, header, row, run_sections, spread, store_parser
from real_sets import TITLES, load, load_batches

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.sizes import human

#: Of `kang_stimulated`. In these two, interferon's target genes are raised.
STIMULATED = (2, 3)
ONE_SIDED = 0.9


def cells(args):
    """The score given the count, and with no count the cells in clusters of one condition."""
    header("set", "batches", "score", "clusters with no count", "cells in one-sided clusters")
    for name in ("kang_stimulated", "cell_lines"):
        X, y, batch = load_batches(name, args)
        for title, given in (("ignored", None), ("given", batch)):
            labels = GNRFMClustering(len(set(y))).fit_predict(X, batch=given)
            free = GNRFMClustering("auto").fit_predict(X, batch=given)
            shares = np.bincount(free, np.isin(batch, STIMULATED)) / np.bincount(free)
            one_sided = np.mean(np.maximum(shares, 1 - shares)[free] > ONE_SIDED)
            shown = f"{one_sided:.0%}" if name == "kang_stimulated" else ""
            row(name, title, f"{balanced_score(y, labels):.1f}", free.max() + 1, shown)


def random(args):
    """The score given the count, without batches and with five that are drawn at random."""
    header("set", "no batches", "random batches")
    found = []
    for name in args.sets:
        [(X, y)] = load(name, args)
        batches = None, np.random.default_rng(0).integers(5, size=len(y))
        labellings = [GNRFMClustering(len(set(y))).fit_predict(X, batch=it) for it in batches]
        found.append([balanced_score(y, labels) for labels in labellings])
        row(TITLES[name], *(f"{it:.1f}" for it in found[-1]))
    print(f"\nThe score changes by {np.abs(np.diff(found)).mean():.1f} on average.")


def cost(args):
    """Whole commands under --memory-limit 1GB, in turn: the median of three runs."""
    store = stores.batched(args)
    runs = {"ignored": [], "given": []}
    for _ in range(3):
        for title, flags in (("ignored", []), ("given", ["--batch-column=batch"])):
            runs[title].append(cluster(store, 20, "--memory-limit=1GB", *flags))
    header("batches", "seconds", "memory", "read", "accuracy")
    for title, found in runs.items():
        seconds = spread([run.seconds for run in found], np.median)
        memory = human(max(run.peak_memory for run in found))
        row(title, seconds, memory, human(int(found[0].read)), f"{found[0].accuracy:.1f}")


if __name__ == "__main__":
    parser = store_parser(__doc__)
    sets = ["usps", "yaleb_32x32", "banking77_minilm", "sc_pbmc_facs", "satellite"]
    parser.add_argument("--sets", nargs="+", default=sets)
    warnings.simplefilter("ignore")
    run_sections(parser, cells, random, cost)
