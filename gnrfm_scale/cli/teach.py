"""The `teach` command."""

import argparse
from typing import TYPE_CHECKING, Any

from gnrfm_scale.cli.results import add_job_flags, load_model, produce

if TYPE_CHECKING:
    from gnrfm_scale.pipeline.context import Destination, Runtime
    from gnrfm_scale.pipeline.result import Result

HELP = "label all samples from the names of a few, without the input"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", metavar="RESULT", help="a result with a model; it is only read")
    parser.add_argument(
        "input",
        metavar="ANSWERS",
        help="a CSV or Parquet table of ids and names, such as that of `sample`, filled in",
    )
    parser.add_argument("output", metavar="OUTPUT.zarr", help="the new result to write")
    parser.add_argument(
        "--name-all",
        action="store_true",
        help="give every sample one of the names, even in a cluster that holds no answer",
    )
    group = parser.add_argument_group("ANSWERS (columns go by name, or by position from 1)")
    group.add_argument("--id-column", metavar="COLUMN", help="the samples' ids (default: id)")
    group.add_argument("--name-column", metavar="COLUMN", help="their names (default: name)")
    group.add_argument("--encoding", metavar="NAME", help="such as cp1252 or shift_jis")
    add_job_flags(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    from gnrfm_scale.io.location import Location
    from gnrfm_scale.io.readers.answers import AnswerColumns, read_answers
    from gnrfm_scale.pipeline.answered_ids import answers_by_position
    from gnrfm_scale.pipeline.context import refuse_overlap
    from gnrfm_scale.pipeline.stored import mapper_for
    from gnrfm_scale.pipeline.teaching import run_teaching

    result = load_model(args)
    roles = result.facts.input.column_roles or {}
    columns = AnswerColumns(args.id_column, args.name_column, roles.get("ids"))
    file = Location.of(args.input, args.storage_options)
    table = read_answers(file, columns, args.encoding)

    def job(runtime: "Runtime", destination: "Destination") -> "Result":
        refuse_overlap(destination.location, str(file))
        answers = answers_by_position(table, result, mapper_for(runtime.client, result.columns))
        return run_teaching(result, answers, args.name_all, runtime, destination)

    return produce(args, job) | {"n_answers": len(table.rows)}
