"""What the benchmarks share: data on disk, measured runs of the command line, and tables."""

import argparse
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
import zarr

from gnrfm_scale.io.location import Location
from gnrfm_scale.io.readers import read_labels
from gnrfm_scale.metrics import score_pieces
from gnrfm_scale.synthetic import Subspaces, even_sizes


@dataclass
class Run:
    seconds: float
    #: Of the process and its children together.
    peak_memory: int
    peak_scratch: int
    accuracy: float
    summary: dict
    result: zarr.Group


def run_sections(description, sections):
    """Run the named sections, or all. Each takes the folder that holds the data."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", help=f"any of: {', '.join(sections)}")
    parser.add_argument("--folder", type=Path, help="keeps the generated data for the next run")
    args = parser.parse_args()
    if unknown := set(args.sections) - set(sections):
        parser.error(f"no such section: {', '.join(unknown)}")
    with tempfile.TemporaryDirectory() as temporary:
        for name in args.sections or sections:
            print(f"\n## {name}: {sections[name].__doc__}\n", flush=True)
            with showing_steal():
                sections[name](args.folder or Path(temporary))


@contextmanager
def showing_steal():
    """On a shared virtual machine, seconds mean little without this figure."""
    before, began = getattr(psutil.cpu_times(), "steal", 0), time.perf_counter()
    yield
    stolen = getattr(psutil.cpu_times(), "steal", 0) - before
    share = stolen / (time.perf_counter() - began) / psutil.cpu_count()
    print(f"\nThe host withheld {share:.0%} of the processors' time (steal).", flush=True)


def synthetic_store(folder, n_samples, n_features=256, sizes=None):
    """Ten subspaces of dimension 5, float32, sorted by class, a fifth corrupted."""
    path = folder / f"{'uneven' if sizes else 'even'}-{n_samples}x{n_features}.zarr"
    if not (path / "X" / "zarr.json").exists():
        noise = 0.05 * (256 / n_features) ** 0.5  # the same noise-to-signal ratio at any width
        data = Subspaces(sizes or even_sizes(n_samples, 10), n_features, noise=noise, dtype="f4")
        data.write(Location.of(path), overwrite=True)
    return path


def cluster(data, *flags, n_clusters=10, watch=True):
    """Time `python -m gnrfm_scale cluster` from start to exit.

    With `watch`, also follow its memory and scratch, which takes processor time from the job.
    """
    output = data.with_name("result.zarr")
    command = [sys.executable, "-m", "gnrfm_scale", "cluster", data, output, *flags]
    command += [f"--n-clusters={n_clusters}", "--overwrite", "--quiet", "--json"]
    began, memory, scratch, next_look = time.perf_counter(), 0, 0, 0.0
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        watched = psutil.Process(process.pid)
        while watch and process.poll() is None:
            memory = max(memory, _resident(watched))
            if time.perf_counter() > next_look:
                scratch = max(scratch, _folder_size(f"{output}.scratch"))
                next_look = time.perf_counter() + 1
            time.sleep(0.05)
        summary = json.loads(process.communicate()[0])
        seconds = time.perf_counter() - began
    if process.returncode:
        raise SystemExit(summary["message"])
    if os.path.exists(f"{output}.scratch"):
        raise SystemExit("The scratch folder was left behind.")
    accuracy = score_pieces(read_labels(data), read_labels(output)).accuracy
    return Run(seconds, memory, scratch, accuracy, summary, zarr.open_group(output, mode="r"))


def within(seconds, function, *arguments):
    """The function's value from a new process, or None if it takes too long."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(function, arguments).get(seconds)
        except multiprocessing.TimeoutError:
            return None


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*titles):
    row(*titles)
    row(*["---"] * len(titles))


def _resident(process):
    """Each process's own high-water mark where Linux gives it, so that no spike is missed."""
    total = 0
    with suppress(psutil.Error):
        for member in [process, *process.children(recursive=True)]:
            try:
                status = Path(f"/proc/{member.pid}/status").read_text()
                total += 1024 * int(status.split("VmHWM:")[1].split()[0])
            except (OSError, IndexError):
                total += member.memory_info().rss
    return total


def _folder_size(folder):
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):
                total += os.path.getsize(os.path.join(parent, name))
    return total
