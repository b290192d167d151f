"""What the benchmarks share: sections, measured runs of a command, and tables."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import zarr
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_mutual_info_score, roc_auc_score
from sklearn.metrics.cluster import contingency_matrix


@dataclass
class Run:
    seconds: float
    peak_memory: int
    peak_scratch: int
    #: Bytes through the process's read and write calls, Python's imports included. Only on Linux.
    #: These miss mapped files, and no format used here is mapped.
    read: float
    written: float
    #: What the command printed, as JSON.
    summary: dict
    accuracy: float = np.nan


def parser_for(description):
    parser = argparse.ArgumentParser(description=description)
    default = os.environ.get("GNRFM_DATA")
    parser.add_argument("--data", type=Path, default=default, help="the folder of .npz files")
    return parser


def store_parser(description):
    parser = parser_for(description)
    parser.add_argument("--folder", type=Path, help="keeps the generated stores for the next run")
    parser.add_argument("--shrink", type=int, default=1, help="divides the number of samples")
    return parser


def run_sections(parser, *sections):
    """Run those named on the command line, or all. Each takes the parsed arguments."""
    known = {section.__name__: section for section in sections}
    parser.add_argument("sections", nargs="*", help=f"any of: {', '.join(known)}")
    args = parser.parse_intermixed_args()
    if unknown := set(args.sections) - set(known):
        parser.error(f"no such section: {', '.join(unknown)}")
    with tempfile.TemporaryDirectory() as temporary:
        args.folder = getattr(args, "folder", None) or Path(temporary)
        args.folder.mkdir(parents=True, exist_ok=True)
        for name in args.sections or known:
            print(f"\n## {name}\n\n{' '.join(known[name].__doc__.split())}\n", flush=True)
            with _showing_steal():
                known[name](args)


def cluster(store, n_clusters, *flags):
    """The whole command, from start to exit."""
    output = store.with_name("result.zarr")
    command = ["-m", "gnrfm_scale", "cluster", store, output, f"--n-clusters={n_clusters}", *flags]
    run = measure(*command, "--overwrite", "--quiet", "--json", scratch=f"{output}.scratch")
    if os.path.exists(f"{output}.scratch"):
        raise SystemExit("The scratch folder was left behind.")
    run.accuracy = accuracy(true_labels(store), last_result(store)["labels"][:])
    return run


def last_result(store):
    return zarr.open_group(store.with_name("result.zarr"), mode="r")


def true_labels(store):
    return (np.load(store) if store.is_file() else zarr.open_group(store, mode="r"))["labels"][:]


def measure(*arguments, scratch=""):
    """Run Python with these arguments, looking at its memory and scratch five times a second."""
    memory = most_scratch = 0
    before, began = _traffic(), time.perf_counter()
    with tempfile.TemporaryFile() as printed:
        process = subprocess.Popen([sys.executable, *arguments], stdout=printed)
        while process.returncode is None:
            memory = max(memory, _peak_memory(process.pid))
            most_scratch = max(most_scratch, size_on_disk(scratch))
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.2)
        seconds, traffic = time.perf_counter() - began, _traffic() - before
        printed.seek(0)
        if process.returncode:
            raise SystemExit(f"Exit code {process.returncode}. {printed.read().decode()}")
        return Run(seconds, memory, most_scratch, *traffic, json.load(printed))


def accuracy(true, found):
    """In %, under the best one-to-one match. A sample labelled −1 is wrong."""
    table = contingency_matrix(true[found >= 0], found[found >= 0], sparse=True).toarray()
    return 100 * table[linear_sum_assignment(table, maximize=True)].sum() / len(true)


def balanced_score(true, found):
    """In %, the mean of accuracy, macro-F1 and AMI. Accuracy alone rewards one giant cluster."""
    f1 = matched_f1(true, found).mean()
    return (accuracy(true, found) + 100 * f1 + 100 * adjusted_mutual_info_score(true, found)) / 3


def matched_f1(true, found):
    """Of each class, under the best one-to-one match. One that is left over has 0."""
    table = contingency_matrix(true, found)
    f1 = 2 * table / np.add.outer(table.sum(axis=1), table.sum(axis=0))
    rows, columns = linear_sum_assignment(f1, maximize=True)
    best = np.zeros(len(table))
    best[rows] = f1[rows, columns]
    return best


def confidence_auc(y, model):
    """A label is right if its cluster's commonest class is the sample's."""
    classes, clusters = (np.unique(it, return_inverse=True)[1] for it in (y, model.labels_))
    right = contingency_matrix(classes, clusters).argmax(axis=0)[clusters] == classes
    return np.nan if right.all() else roc_auc_score(right, model.confidence_)


def spread(values, middle=np.mean):
    """Such as "3.1 (2.9 to 3.4)"."""
    extent = f" ({min(values):.1f} to {max(values):.1f})" if len(values) > 1 else ""
    return f"{middle(values):.1f}{extent}"


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*titles):
    row(*titles)
    row(*["---"] * len(titles))


def size_on_disk(path):
    total = os.path.getsize(path) if os.path.isfile(path) else 0
    for parent, _, names in os.walk(path):
        for name in names:
            with suppress(FileNotFoundError):
                total += os.path.getsize(os.path.join(parent, name))
    return total


@contextmanager
def _showing_steal():
    """On a shared virtual machine, seconds mean little without this figure."""
    before, began = getattr(psutil.cpu_times(), "steal", 0), time.perf_counter()
    yield
    stolen = getattr(psutil.cpu_times(), "steal", 0) - before
    share = stolen / (time.perf_counter() - began) / psutil.cpu_count()
    print(f"\nThe host withheld {share:.0%} of the processors' time (steal).", flush=True)


def _traffic():
    """Linux adds a child's counters to its parent's when it ends."""
    if not psutil.LINUX:
        return np.full(2, np.nan)
    counters = psutil.Process().io_counters()
    return np.array([counters.read_chars, counters.write_chars])


def _peak_memory(pid):
    """The process's own high-water mark where Linux gives it, so that no spike is missed."""
    with suppress(OSError, IndexError):
        return 1024 * int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0])
    with suppress(psutil.Error):
        return psutil.Process(pid).memory_info().rss
    return 0
