"""The `split` command."""

import argparse
from functools import partial
from typing import Any

from gnrfm_scale.cli.results import add_job_flags, load_model, produce

HELP = "cut one cluster into parts, of which the largest keeps the id, without the input"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="a result with a model; it is only read")
    parser.add_argument("output", metavar="OUTPUT.zarr", help="the new result to write")
    parser.add_argument("cluster", metavar="ID", type=int, help="the cluster")
    parser.add_argument(
        "n_parts", metavar="PARTS", type=int, nargs="?", default=2, help="how many (default: 2)"
    )
    add_job_flags(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    from gnrfm_scale.pipeline.model_jobs import run_split

    result = load_model(args)
    summary = produce(args, partial(run_split, result, args.cluster, args.n_parts))
    new = range(result.model.n_clusters, len(summary["cluster_sizes"]))
    return summary | {"new_clusters": list(new)}
