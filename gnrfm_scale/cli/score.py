"""The `score` command."""

import argparse
from dataclasses import asdict
from typing import Any

from gnrfm_scale.cli.input_flags import add_storage_flag

HELP = "compare a result's labels with true ones: accuracy and NMI"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="a result, or any file of labels")
    parser.add_argument("truth", metavar="TRUTH", help="a file or store with the true labels")
    parser.add_argument("--key", metavar="NAME", help="the array or column of TRUTH to read")
    add_storage_flag(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    from gnrfm_scale.io.location import Location
    from gnrfm_scale.io.readers import read_labels
    from gnrfm_scale.io.result import check_if_result
    from gnrfm_scale.io.truth import warn_of_order
    from gnrfm_scale.metrics import score_pieces

    result = Location.of(args.result, args.storage_options)
    check_if_result(result)
    warn_of_order(result, args.truth, args.storage_options)
    truth = read_labels(args.truth, args.key, args.storage_options)
    return asdict(score_pieces(truth, read_labels(args.result, None, args.storage_options)))
