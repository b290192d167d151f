"""The `rename` command."""

import argparse
from functools import partial
from typing import Any

from gnrfm_scale.cli.results import add_job_flags, load_model, produce
from gnrfm_scale.errors import InputError

HELP = "name clusters by their ids; those with the same name become one"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="a result with a model; it is only read")
    parser.add_argument("output", metavar="OUTPUT.zarr", help="the new result to write")
    text = "such as 3=cats; nothing after the = takes a name away"
    parser.add_argument("names", metavar="ID=NAME", type=_id_and_name, nargs="+", help=text)
    add_job_flags(parser)


def _id_and_name(text: str) -> tuple[int, str]:
    cluster, sign, name = text.partition("=")
    if not (sign and cluster.strip().isdecimal()):
        raise argparse.ArgumentTypeError(f"expected an id and a name, such as 3=cats, not {text!r}")
    return int(cluster), name


def run(args: argparse.Namespace) -> dict[str, Any]:
    from gnrfm_scale.pipeline.teaching import run_renaming

    names = dict(args.names)
    for cluster, name in args.names:
        if name != names[cluster]:
            raise InputError(f"Cluster {cluster} has two names: {name!r} and {names[cluster]!r}.")
    return produce(args, partial(run_renaming, load_model(args), names))
