"""Flags that several commands share."""

import argparse
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from gnrfm_scale.engine.launch import start_fork_server
from gnrfm_scale.errors import InputError
from gnrfm_scale.parameters import BLOCK_SIZE, RULES, Parameters, Rule
from gnrfm_scale.pipeline import WORKER_MODULE
from gnrfm_scale.sizes import parse_size

if TYPE_CHECKING:
    from gnrfm_scale.pipeline.context import Runtime

COUNT = Rule("a count", int, least=1)


def byte_size(text: str) -> int:
    try:
        return parse_size(text)
    except InputError:
        raise argparse.ArgumentTypeError(f"expected a size such as 2GB, not {text!r}") from None


def parser_of(rule: Rule) -> Callable[[str], Any]:
    """An argparse `type` that accepts what the rule allows."""

    def parse(text: str) -> Any:
        if text.lower() == "none" and None in rule.words:
            return None
        try:
            return rule.check("", rule.kind(text) if rule.kind and text not in rule.words else text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"expected {rule.describe()}, not {text!r}") from None

    return parse


def add_parameter(parser: argparse._ActionsContainer, name: str, **overrides: Any) -> None:
    """Add the flag for one of the `Parameters`. The overrides go to `add_argument`."""
    rule = RULES[name]
    default = getattr(Parameters, name)
    flags = ["--" + name.replace("_", "-")]
    if name == "random_state":
        flags.insert(0, "--seed")
    shown = "" if overrides.get("required") else f" (default: {str(default).lower()})"
    options: dict[str, Any] = {"dest": name, "default": default, "help": rule.help + shown}
    if rule.kind is bool:
        options["action"] = argparse.BooleanOptionalAction
    else:
        forms = [str(word).lower() for word in rule.words]
        forms = [*({int: "N", float: "X"}[rule.kind] if rule.kind else ""), *forms]
        options |= {"type": parser_of(rule), "metavar": "|".join(forms)}
    parser.add_argument(*flags, **options | overrides)


def add_memory_flag(
    parser: argparse._ActionsContainer, default: str = "half of the memory"
) -> None:
    parser.add_argument(
        "--memory-limit",
        type=byte_size,
        metavar="SIZE",
        help=f"for all local processes together, such as 2GB (default: {default})",
    )


def add_runtime_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("resources")
    add_memory_flag(group)
    group.add_argument(
        "--scratch", metavar="FOLDER", help="for temporary files (default: by OUTPUT)"
    )
    group.add_argument(
        "--block-size", type=parser_of(BLOCK_SIZE), metavar="N", help=BLOCK_SIZE.help
    )
    count = parser_of(COUNT)
    group.add_argument(
        "--threads", type=count, metavar="N", help="per process (default: share out all cores)"
    )
    add_cluster_flags(group)


def add_cluster_flags(parser: argparse._ActionsContainer) -> None:
    count = parser_of(COUNT)
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=count, metavar="N", help="start N local dask workers")
    where.add_argument("--scheduler", metavar="ADDRESS", help="use a running dask scheduler")
    where.add_argument("--scheduler-file", metavar="FILE", help="the same, from its JSON file")


def prepare_workers(args: argparse.Namespace) -> bool:
    """Start a fork server for local workers if that helps, and return whether one runs.

    `main` calls this early, so that the server loads its libraries while we load ours.
    """
    # The server shares its pages with the workers, but a limit on summed RSS counts them again.
    is_wanted = bool(getattr(args, "workers", None)) and not getattr(args, "memory_limit", None)
    return is_wanted and start_fork_server(WORKER_MODULE)


@contextmanager
def open_client(args: argparse.Namespace, threads: int | None = None) -> Iterator[Any]:
    """A dask client, or None if the flags ask for no cluster."""
    from gnrfm_scale.engine.connection import connect

    fork_server = prepare_workers(args)
    with connect(
        args.workers, threads, args.scheduler, args.scheduler_file, fork_server=fork_server
    ) as client:
        if client:
            logging.getLogger("gnrfm_scale").info("dashboard: %s", client.dashboard_link)
        yield client


def wants_cluster(args: argparse.Namespace) -> bool:
    return bool(args.workers or args.scheduler or args.scheduler_file)


@contextmanager
def open_runtime(args: argparse.Namespace) -> Iterator["Runtime"]:
    from gnrfm_scale.io.location import Location
    from gnrfm_scale.pipeline.context import Runtime

    if args.threads and (args.scheduler or args.scheduler_file):
        raise InputError("A scheduler's workers set their own threads. Leave out --threads.")
    with open_client(args, args.threads) as client:
        yield Runtime(
            memory_limit=args.memory_limit,
            block_size=args.block_size,
            scratch=Location.of(args.scratch, args.storage_options) if args.scratch else None,
            threads=args.threads,
            client=client,
            own_workers=bool(args.workers),
            progress=args.progress,
        )
