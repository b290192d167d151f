"""The flags that say how to read INPUT, shared by every command that takes data."""

import argparse
import json
from dataclasses import fields
from typing import Any

from gnrfm_scale.io.options import ReadOptions


def add_input_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("input")
    group.add_argument(
        "--samples-axis",
        choices=["rows", "columns"],
        default="rows",
        help="where the samples are; columns is the paper's layout (default: rows)",
    )
    group.add_argument(
        "--key", metavar="NAME", help="the array to read from a group or a file that holds several"
    )
    group.add_argument(
        "--pixels", action="store_true", help="cluster a height x width x bands cube by pixel"
    )
    group.add_argument(
        "--sample-axes",
        type=_names,
        default=(),
        metavar="A,B",
        help="the axes of a scan that count samples, by name or from 0; the rest are features",
    )
    add_storage_flag(group)

    group = parser.add_argument_group("tables (columns go by name, or by position from 1)")
    group.add_argument("--id-column", metavar="COLUMN", help="the column that names the samples")
    group.add_argument(
        "--weight-column", metavar="COLUMN", help="the column that says how much each sample counts"
    )
    group.add_argument(
        "--text-column", metavar="COLUMN", help="the samples' texts, to describe the clusters by"
    )
    group.add_argument(
        "--batch-column",
        metavar="COLUMN",
        help="the samples' batches, such as donors, whose offsets are to be taken off",
    )
    group.add_argument(
        "--by",
        dest="by_column",
        metavar="COLUMN",
        help="count each cluster's samples by this column's values, such as months",
    )
    for flag, meaning in [
        ("--exclude-columns", "columns that are not features"),
        ("--keep-columns", "columns that are features although they look like ids or labels"),
    ]:
        group.add_argument(flag, type=_names, default=(), metavar="A,B", help=meaning)

    group = parser.add_argument_group("text files (each is detected unless given)")
    group.add_argument(
        "--header-line", type=int, metavar="N", help="the line that names the columns; 0 for none"
    )
    group.add_argument("--delimiter", metavar="CHAR", help="one character, 'tab' or 'space'")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    group.add_argument("--encoding", metavar="NAME", help="such as cp1252 or shift_jis")


def add_storage_flag(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--storage-options",
        type=_json_object,
        metavar="JSON",
        help="fsspec options for URLs, such as '{\"anon\": true}'",
    )


def read_options(args: argparse.Namespace) -> ReadOptions:
    return ReadOptions(**{field.name: getattr(args, field.name) for field in fields(ReadOptions)})


def _names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(",") if name.strip())


def _json_object(text: str) -> dict[str, Any]:
    try:
        value = json.loads(text)
    except ValueError:
        value = None
    if not isinstance(value, dict):
        # The text may hold credentials, so the message does not repeat it.
        raise argparse.ArgumentTypeError("expected a JSON object, such as '{\"anon\": true}'")
    return value
