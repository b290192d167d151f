"""The `generate` command."""

import argparse
from typing import Any

from gnrfm_scale.cli.flags import COUNT, parser_of
from gnrfm_scale.cli.input_flags import add_storage_flag

HELP = "write the paper's synthetic data, of any size, with its true labels"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("output", metavar="OUTPUT.zarr", help="the store to write")
    count = parser_of(COUNT)
    for flag, kind, default, meaning in [
        ("--n-samples", count, 20_000, "samples in all, sorted by class"),
        ("--n-features", count, 256, "features"),
        ("--n-clusters", count, 10, "subspaces"),
        ("--dimension", count, 5, "of each subspace"),
        ("--noise", float, 0.05, "the paper's sigma"),
        ("--corrupted", float, 0.2, "share of the samples that get noise"),
        ("--seed", int, 0, "seed"),
    ]:
        metavar = "X" if kind is float else "N"
        help = f"{meaning} (default: {default})"
        parser.add_argument(flag, type=kind, default=default, metavar=metavar, help=help)
    parser.add_argument(
        "--dtype", choices=["float32", "float64"], default="float32", help="(default: float32)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace earlier generated data")
    add_storage_flag(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    from gnrfm_scale.engine.lock import exclusive_if_allowed
    from gnrfm_scale.io.location import Location
    from gnrfm_scale.synthetic import Subspaces, even_sizes

    sizes = even_sizes(args.n_samples, args.n_clusters)
    data = Subspaces(
        sizes,
        args.n_features,
        args.dimension,
        args.noise,
        args.corrupted,
        seed=args.seed,
        dtype=args.dtype,
    )
    target = Location.of(args.output, args.storage_options)
    with exclusive_if_allowed(target):
        data.write(target, args.overwrite)
    return {
        "output": str(target),
        "n_samples": data.n_samples,
        "n_features": data.n_features,
        "size_bytes": data.n_samples * data.n_features * data.dtype.itemsize,
    }
