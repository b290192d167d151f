"""The `export` command."""

import argparse
from typing import Any

from gnrfm_scale.cli.input_flags import add_storage_flag
from gnrfm_scale.errors import InputError

HELP = "write a result's labels, confidence and outlier scores to CSV, Parquet or AnnData"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="the output of cluster or predict")
    parser.add_argument(
        "output", metavar="OUTPUT", help="a name that ends in .csv or .parquet; or see --obs"
    )
    parser.add_argument(
        "--obs",
        nargs="?",
        const="gnrfm",
        metavar="NAME",
        help="add the columns NAME, NAME_confidence and NAME_outlier_score to the obs of OUTPUT, "
        "an existing .h5ad file or AnnData .zarr store, matched by id (NAME's default: gnrfm)",
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace an existing file, or columns of obs"
    )
    add_storage_flag(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    from gnrfm_scale.engine.lock import exclusive
    from gnrfm_scale.io.export import columns_of, export_table
    from gnrfm_scale.io.location import Location
    from gnrfm_scale.io.obs import export_obs
    from gnrfm_scale.io.result import open_result

    result, target = (
        Location.of(path, args.storage_options) for path in (args.result, args.output)
    )
    group = open_result(result)
    if args.obs is None:
        n_samples = export_table(group, target, overwrite=args.overwrite)
        return {"output": str(target), "n_samples": n_samples}
    if not target.exists():
        raise InputError(f"{target} does not exist. Give the AnnData file to add the labels to.")
    if target.is_bucket:
        raise InputError(f"{target} is a whole bucket. Name the AnnData store in it.")
    columns = columns_of(group)
    with exclusive(target):
        added = export_obs(columns, target, args.obs, overwrite=args.overwrite)
    return {"output": str(target), "n_samples": columns["label"].shape[0], "columns": added}
