"""What is left for the client when workers do the work. The workers must see --folder."""

import os

import numpy as np
from harness import header, measure, row, run_sections, store_parser
from stores import subspaces

SIZES = 1_000_000, 9_000_000


def _commands(store):
    result = store.with_name("result.zarr")
    return {
        "cluster": ("cluster", store, result, "--n-clusters=10", "--block-size=16384"),
        "export to Parquet": ("export", result, store.with_name("labels.parquet")),
        "export to CSV": ("export", result, store.with_name("labels.csv")),
        "map to Parquet": ("map", result, store.with_name("map.parquet")),
    }


def _costs(command, scheduler_file):
    """The seconds that it takes, and those that the client's processors work."""
    flags = f"--scheduler-file={scheduler_file}", "--overwrite", "--quiet", "--json"
    before = os.times()
    run = measure("-m", "gnrfm_scale", *command, *flags)
    after = os.times()
    spent = after.children_user - before.children_user
    return run.seconds, spent + after.children_system - before.children_system


def commands(args):
    """One run at each of two sizes, with 64 features. Their difference is what samples cost."""
    # Every host compiles its kernels on first use, which would pass for a cost of the first size.
    for command in _commands(subspaces(args, SIZES[0], 64)).values():
        _costs(command, args.scheduler_file)
    costs = []
    for size in SIZES:
        by_name = _commands(subspaces(args, size, 64))
        costs.append([_costs(command, args.scheduler_file) for command in by_name.values()])
    small, large = np.array(costs)
    per_million = (large - small) / ((SIZES[1] - SIZES[0]) / args.shrink / 1e6)
    header("command", "seconds", "the client's", "seconds per further million", "the client's")
    for name, total, further in zip(by_name, large, per_million, strict=True):
        row(name, *(f"{it:.1f}" for it in total), *(f"{it:.3f}" for it in further))
    files = [it for it in (args.folder / "result.zarr").rglob("*") if it.is_file()]
    print(f"\nThe larger result has {len(files)} files.")


if __name__ == "__main__":
    parser = store_parser(__doc__)
    parser.add_argument("--scheduler-file", required=True, help="of a running dask scheduler")
    run_sections(parser, commands)
