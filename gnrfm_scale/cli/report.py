"""The `report` command."""

import argparse
from typing import Any

from gnrfm_scale.cli.input_flags import add_storage_flag

HELP = "show a result as one self-contained HTML page"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="the output of cluster or predict")
    parser.add_argument(
        "output", metavar="OUTPUT.html", nargs="?", help="the page (default: beside RESULT)"
    )
    parser.add_argument("--truth", metavar="FILE", help="true labels, for accuracy and NMI")
    parser.add_argument("--key", metavar="NAME", help="the array or column of --truth to read")
    parser.add_argument(
        "--overwrite", action="store_true", help="replace a file even if it is not a report"
    )
    add_storage_flag(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    from gnrfm_scale.report import write_report

    output = write_report(
        args.result,
        args.output,
        truth=args.truth,
        key=args.key,
        overwrite=args.overwrite,
        storage_options=args.storage_options,
    )
    return {"output": output}
