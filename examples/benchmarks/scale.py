"""Memory, scratch and accuracy as the data grows.

`huge` needs 80 GB of disk and `wide` 20 GB. The stores stay until the end, so all need 95 GB.
"""

import numpy as np
import zarr
from harness import cluster, header, row, run_sections, synthetic_store
from sklearn.metrics import roc_auc_score

from gnrfm_scale.sizes import human


def _limited(folder, cases):
    header("data", "size", "limit", "peak RSS", "scratch", "seconds", "iterations", "accuracy")
    for n, m, limit in cases:
        run = cluster(synthetic_store(folder, n, m), f"--memory-limit={limit}")
        sizes = human(4 * n * m), limit, human(run.peak_memory), human(run.peak_scratch)
        outcome = f"{run.seconds:.1f}", run.summary["n_iterations"], f"{run.accuracy:.2%}"
        row(f"{n:,} × {m:,}", *sizes, *outcome)


def memory(folder):
    """3M samples and a tenth of that, under 1 GB"""
    _limited(folder, [(300_000, 256, "1GB"), (3_000_000, 256, "1GB")])


def huge(folder):
    """a store larger than the machine's memory"""
    _limited(folder, [(30_000_000, 256, "2GB")])


def wide(folder):
    """100,000 features"""
    _limited(folder, [(20_000, 100_000, "2GB")])


def sizes(folder):
    """defaults with n_clusters="auto", on ten subspaces of rank 50 in all"""
    header("samples", "clusters found", "accuracy", "rank", "outlier AUC")
    for n in (2000, 20_000, 200_000, 2_000_000):
        data = synthetic_store(folder, n)
        run = cluster(data, n_clusters="auto")
        corrupted = zarr.open_group(data, mode="r")["corrupted"][:]
        auc = roc_auc_score(corrupted, run.result["outlier_score"][:])
        found, rank = run.summary["n_clusters"], run.summary["rank"]
        row(f"{n:,}", found, f"{run.accuracy:.2%}", rank, f"{auc:.4f}")


def small_cluster(folder):
    """one cluster with 0.5% of 1M samples"""
    data = synthetic_store(folder, 1_000_000, sizes=[110_555] * 8 + [110_560, 5000])
    run = cluster(data)
    labels = run.result["labels"][:]
    found = labels == np.bincount(labels[-5000:]).argmax()
    header("accuracy", "its recall", "its precision")
    hits = found[-5000:].sum()
    row(f"{run.accuracy:.2%}", f"{hits / 5000:.2%}", f"{hits / found.sum():.2%}")


if __name__ == "__main__":
    sections = sizes, small_cluster, memory, wide, huge
    run_sections(__doc__, {section.__name__: section for section in sections})
