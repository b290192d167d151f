"""Memory, time and accuracy as the data grows, on the paper's synthetic kind in float32.

The stores stay until the end: `huge` takes 31 GB of disk, `wide` 8 GB, and all together 46 GB.
"""

import numpy as np
import zarr
from harness import (
    cluster,
    header,
    last_result,
    row,
    run_sections,
    size_on_disk,
    store_parser,
    true_labels,
)
from sklearn.metrics import roc_auc_score
from stores import subspaces

from gnrfm_scale.sizes import human


def _limited(args, limit, *shapes):
    header("data", "size", "limit", "peak memory", "scratch", "read", "seconds", "accuracy")
    for shape in shapes:
        store = subspaces(args, *shape)
        run = cluster(store, 10, f"--memory-limit={limit}")
        size, shown = size_on_disk(store), f"{run.summary['n_samples']:,} × {shape[1]:,}"
        used = human(run.peak_memory), human(run.peak_scratch), f"{run.read / size:.1f} times"
        row(shown, human(size), limit, *used, f"{run.seconds:.1f}", f"{run.accuracy:.2f}")


def memory(args):
    """Ten times the samples under the same limit."""
    _limited(args, "1GB", (300_000, 256), (3_000_000, 256))


def huge(args):
    """A store of 31 GB, which should be more than the machine's memory."""
    _limited(args, "2GB", (30_000_000, 256))


def wide(args):
    """100,000 features."""
    _limited(args, "2GB", (20_000, 100_000))


def sizes(args):
    """n_clusters="auto", on ten subspaces of rank 50 in all."""
    header("samples", "clusters found", "accuracy", "rank", "outlier AUC")
    for n_samples in (2000, 20_000, 200_000, 2_000_000):
        store = subspaces(args, n_samples)
        run = cluster(store, "auto")
        corrupted = zarr.open_group(store, mode="r")["corrupted"][:]
        auc = roc_auc_score(corrupted, last_result(store)["outlier_score"][:])
        found, rank = run.summary["n_clusters"], run.summary["rank"]
        row(f"{len(corrupted):,}", found, f"{run.accuracy:.2f}", rank, f"{auc:.4f}")


def small_cluster(args):
    """One cluster with 0.5% of a million samples."""
    store = subspaces(args, sizes=[110_555] * 8 + [110_560, 5000])
    run = cluster(store, 10)
    labels, small = last_result(store)["labels"][:], true_labels(store) == 9
    found = labels == np.bincount(labels[small]).argmax()
    header("accuracy", "its recall", "its precision")
    row(f"{run.accuracy:.2f}", *(f"{100 * it.mean():.2f}" for it in (found[small], small[found])))


if __name__ == "__main__":
    run_sections(store_parser(__doc__), sizes, small_cluster, memory, wide, huge)
