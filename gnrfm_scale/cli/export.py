"""The `export` command."""

import argparse
from typing import Any

from gnrfm_scale.cli.input_flags import add_storage_flag

HELP = "write a result's labels, confidence and outlier scores to CSV or Parquet"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="the output of cluster or predict")
    parser.add_argument("output", metavar="OUTPUT", help="a name that ends in .csv or .parquet")
    parser.add_argument("--overwrite", action="store_true", help="replace an existing file")
    add_storage_flag(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    from gnrfm_scale.io.export import export_table
    from gnrfm_scale.io.location import Location
    from gnrfm_scale.io.result import open_result

    result, target = (
        Location.of(path, args.storage_options) for path in (args.result, args.output)
    )
    n_samples = export_table(open_result(result), target, overwrite=args.overwrite)
    return {"output": str(target), "n_samples": n_samples}
