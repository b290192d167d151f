"""What the commands that write a result share: their flags, and the steps around their job."""

import argparse
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from gnrfm_scale.cli.flags import add_parameter, add_runtime_flags, open_runtime
from gnrfm_scale.cli.input_flags import add_input_flags, add_storage_flag
from gnrfm_scale.errors import InputError
from gnrfm_scale.parameters import RULES, THRESHOLDS

if TYPE_CHECKING:
    from gnrfm_scale.pipeline.context import Destination, Runtime
    from gnrfm_scale.pipeline.result import Result


def add_job_flags(
    parser: argparse.ArgumentParser, *, reads_input: bool = False, resumes: bool = False
) -> None:
    """Add the flags that `produce` reads, and those that say how to read an input."""
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier result")
    parser.add_argument(
        "--export", metavar="FILE", help="also write the labels to a .csv or .parquet file"
    )
    if resumes:
        text = "go on with a stopped run, if any"
        parser.add_argument("--resume", action="store_true", help=text)
    add_runtime_flags(parser)
    if reads_input:
        add_input_flags(parser)
    else:
        add_storage_flag(parser)


def add_thresholds(parser: argparse.ArgumentParser) -> None:
    for name in THRESHOLDS:
        text = f"{RULES[name].help} (default: as in RESULT)"
        add_parameter(parser, name, default=argparse.SUPPRESS, help=text)


def given_thresholds(args: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in THRESHOLDS if name in args}


def destination_of(args: argparse.Namespace, resume: bool = False) -> "Destination":
    from gnrfm_scale.io.location import Location
    from gnrfm_scale.pipeline.context import Destination

    if args.output.lower().endswith((".csv", ".parquet")):
        raise InputError("OUTPUT is a zarr store, such as out.zarr. For a table add --export FILE.")
    return Destination(Location.of(args.output, args.storage_options), args.overwrite, resume)


def produce(
    args: argparse.Namespace,
    job: Callable[["Runtime", "Destination"], "Result"],
    resume: bool = False,
) -> dict[str, Any]:
    """Run the job, export its labels if asked, and return the summary to print."""
    from gnrfm_scale.io.export import check_export_target, export_table, is_exported_table
    from gnrfm_scale.io.location import Location
    from gnrfm_scale.io.result import open_result, per_sample_arrays
    from gnrfm_scale.pipeline.stored import mapper_for

    began = time.perf_counter()
    destination = destination_of(args, resume)
    table = Location.of(args.export, args.storage_options) if args.export else None
    if table:
        if "input" in args and table.overlaps(str(Location.of(args.input))):
            raise InputError(f"--export {table} would write into the input. Choose another place.")
        # A finished job that is resumed may meet its own table, or that of the job before it.
        finished = destination.existing() if resume else None
        is_ours = finished is not None and is_exported_table(table, "cluster_names" in finished)
        may_replace = args.overwrite or is_ours
        check_export_target(table, may_replace)
    with open_runtime(args) as runtime:
        result = job(runtime, destination)
        if table:
            group = open_result(destination.location)
            mapper = mapper_for(runtime.client, per_sample_arrays(group))
            export_table(group, table, overwrite=may_replace, mapper=mapper)
    facts = result.facts
    return {
        "output": str(destination.location),
        "export": str(table) if table else None,
        "n_samples": facts.input.n_samples,
        "n_features": facts.input.n_features,
        "n_clusters": facts.n_clusters,
        "cluster_sizes": facts.cluster_sizes,
        "earlier_sizes": facts.earlier_sizes,
        "cluster_names": facts.cluster_names,
        "n_skipped": facts.n_skipped,
        "n_unassigned": facts.n_unassigned,
        "affinity": facts.parameters.affinity,
        "rank": facts.rank,
        "n_iterations": None if facts.iterations is None else len(facts.iterations),
        "converged": facts.converged,
        "seconds": time.perf_counter() - began,
        "stage_seconds": facts.seconds,
        "parameters": facts.parameters.as_dict(),
        "warnings": facts.warnings,
    }


def load_model(args: argparse.Namespace) -> "Result":
    from gnrfm_scale.io.location import Location
    from gnrfm_scale.pipeline.result import Result

    return Result.load(Location.of(args.result, args.storage_options))
