"""Start a local dask cluster, or reach a running one."""

from __future__ import annotations

import json
import logging
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

import dask
from dask.system import CPU_COUNT

from gnrfm_scale.engine.launch import signals_kept_from_children
from gnrfm_scale.engine.workers import enclosing_worker
from gnrfm_scale.errors import InputError, TransientError
from gnrfm_scale.io.faults import redact

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS = 30
_POLL_SECONDS = 0.05
# With dask's defaults for these, a local cluster spends 5% of the processors on watching itself.
_LESS_WATCHING = {
    "distributed.admin.tick.interval": "500ms",
    "distributed.worker.profile.enabled": False,
}


@contextmanager
def connect(
    workers: int | None,
    threads: int | None,
    address: str | None,
    scheduler_file: str | None,
    fork_server: bool = False,
) -> Iterator[Client | None]:
    """A client of a new local cluster or of a running scheduler; None means threads."""
    with ExitStack() as stack:
        client = None
        if workers:
            client = stack.enter_context(_local_client(workers, threads, fork_server))
        elif address or scheduler_file:
            # Dask would log a traceback for each fault that we report in a line.
            stack.enter_context(_dask_silenced())
            client = stack.enter_context(_client_of(address or _address_in(str(scheduler_file))))
        yield client


@contextmanager
def _local_client(workers: int, threads: int | None, fork_server: bool) -> Iterator[Client]:
    from distributed import Client, LocalCluster

    method = "forkserver" if fork_server else "spawn"
    settings = _LESS_WATCHING | {"distributed.worker.multiprocessing-method": method}
    with dask.config.set(_not_configured(settings)), ExitStack() as stack:
        with signals_kept_from_children():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=threads or max(1, CPU_COUNT // workers),
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                memory_limit=0,  # the plan bounds the whole run instead
                silence_logs=logging.CRITICAL,
            )
            client = stack.enter_context(Client(stack.enter_context(cluster)))
        yield client


@contextmanager
def _dask_silenced() -> Iterator[None]:
    import distributed  # noqa: F401  (this adds the handlers)

    handlers = logging.getLogger("distributed").handlers
    levels = {handler: handler.level for handler in handlers}
    for handler in levels:
        handler.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for handler, level in levels.items():
            handler.setLevel(level)


def _not_configured(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings that the user has not set in dask's files or in the environment."""
    theirs = dask.config.collect()
    return {
        key: value
        for key, value in settings.items()
        if dask.config.get(key, default=None, config=theirs) is None
    }


def _address_in(scheduler_file: str) -> str:
    """A batch script starts the scheduler and the job together, so the file may come late."""
    deadline = time.monotonic() + _CONNECT_SECONDS
    while True:
        try:
            with open(scheduler_file, "rb") as file:
                return str(json.load(file)["address"])
        except (FileNotFoundError, json.JSONDecodeError):
            if time.monotonic() > deadline:
                raise TransientError(
                    f"No scheduler wrote {scheduler_file} in {_CONNECT_SECONDS} s. Start one with "
                    f"`dask scheduler --scheduler-file {scheduler_file}`."
                ) from None
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"{scheduler_file} is not a readable scheduler file. Give the one that "
                "`dask scheduler --scheduler-file` writes."
            ) from None
        time.sleep(_POLL_SECONDS)


def _client_of(address: str) -> Client:
    from distributed import Client

    try:
        return Client(address, timeout=_CONNECT_SECONDS)
    except OSError:
        raise TransientError(
            f"Cannot reach the scheduler at {redact(address)} within {_CONNECT_SECONDS} s. Check "
            "the address and that the scheduler is running."
        ) from None
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"Cannot use the scheduler address {redact(address)}: {redact(str(error))}. It looks "
            "like tcp://HOST:8786."
        ) from None


def active_client() -> Client | None:
    """The current dask client, if any.

    Within a task the global one does not count, since every worker thread might end up waiting.
    """
    if "distributed" not in sys.modules:
        return None
    from distributed import Client

    try:
        return Client.current(allow_global=enclosing_worker() is None)
    except ValueError:
        return None
