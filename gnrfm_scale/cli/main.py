"""Parse the arguments, run a command, and turn how it ends into an exit code."""

import argparse
import atexit
import gc
import json
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import NoReturn

from gnrfm_scale.cli import (
    cluster,
    convert,
    demo,
    export,
    generate,
    merge,
    predict,
    relabel,
    rename,
    report,
    sample,
    score,
    split,
    teach,
    update,
)
from gnrfm_scale.cli import map as map_command
from gnrfm_scale.cli.config import check_switches, config_in, with_config
from gnrfm_scale.cli.console import console, show_summary
from gnrfm_scale.cli.flags import prepare_workers
from gnrfm_scale.cli.signals import Stopped, stop_on_signals
from gnrfm_scale.cli.spelling import as_flags, flags_of
from gnrfm_scale.engine.heap import keep_freed_memory
from gnrfm_scale.errors import GNRFMError, InputError, ResourceError
from gnrfm_scale.io.faults import redact

_OBJECTS_PER_COLLECTION = 50_000
_COMMANDS = (
    *(cluster, predict, update, relabel, merge, split, sample, teach, rename),
    *(score, report, map_command, export, convert, generate, demo),
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        # A mistyped flag's value may be a credential.
        if message.startswith("unrecognized arguments"):
            flags = re.findall(r"(?<= )--?[A-Za-z][\w-]*", message)
            message = f"unrecognized arguments: {' '.join(flags)}" if flags else message
        if message.startswith("unrecognized arguments") or "invalid choice" in message:
            message = re.sub(r"\{.*\}", "{...}", message, flags=re.DOTALL)
        raise InputError(f"{redact(message)}. See `{self.prog} --help`.")


def build_parser() -> argparse.ArgumentParser:
    # Abbreviations are off, since a later flag could make a script's one ambiguous.
    parser = _Parser(
        prog="gnrfm-scale",
        description="Cluster high-dimensional data that does not fit in memory.",
        allow_abbrev=False,
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in _COMMANDS:
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(
            name, help=module.HELP, description=module.HELP, allow_abbrev=False
        )
        module.add_arguments(command)
        group = command.add_argument_group("batch jobs")
        group.add_argument("--json", action="store_true", help="print the summary as one object")
        group.add_argument("--quiet", action="store_true", help="print only warnings and errors")
        group.add_argument("--config", metavar="FILE.toml", help="read flags from a file")
        command.set_defaults(command=module)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    as_json = "--json" in arguments
    atexit.register(gc.freeze)  # collecting the libraries' objects would delay the exit by 0.5 s
    parser = build_parser()
    spell = partial(as_flags, flags=flags_of(parser))
    try:
        with stop_on_signals(), _seldom_collecting():
            config = config_in(arguments)
            arguments = with_config(arguments, config)
            as_json = "--json" in arguments
            args = parser.parse_args(arguments)
            check_switches(config, args)
            prepare_workers(args)
            keep_freed_memory()
            with console(args.quiet, spell) as args.progress:
                summary = args.command.run(args)
    except (GNRFMError, Stopped) as error:
        return _fail(spell(_with_notes(str(error), error)), error.exit_code, as_json)
    except MemoryError as error:
        message = "Out of memory. Set --memory-limit to what this job may really use."
        return _fail(spell(_with_notes(message, error)), ResourceError.exit_code, as_json)
    if "warnings" in summary:
        summary["warnings"] = [spell(warning) for warning in summary["warnings"]]
    if args.json:
        print(json.dumps({"status": "ok", **summary}))
    elif not args.quiet:
        getattr(args.command, "show", show_summary)(summary)
    return 0


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """Collect garbage less often. While the libraries load, it takes long and frees nothing."""
    usual = gc.get_threshold()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _with_notes(message: str, error: BaseException) -> str:
    return " ".join([message, *getattr(error, "__notes__", [])])


def _fail(message: str, code: int, as_json: bool) -> int:
    print(f"error: {message}", file=sys.stderr)
    if as_json:
        print(json.dumps({"status": "error", "exit_code": code, "message": message}))
    return code
