"""The `merge` command."""

import argparse
from functools import partial
from typing import Any

from gnrfm_scale.cli.results import add_job_flags, load_model, produce

HELP = "make one cluster of several, under the lowest of their ids, without the input"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="a result with a model; it is only read")
    parser.add_argument("output", metavar="OUTPUT.zarr", help="the new result to write")
    parser.add_argument("clusters", metavar="ID", type=int, nargs="+", help="two clusters or more")
    add_job_flags(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    from gnrfm_scale.pipeline.model_jobs import run_merge

    summary = produce(args, partial(run_merge, load_model(args), args.clusters))
    return summary | {"merged_into": min(args.clusters)}
