"""Find out where tasks will run, and whether they can."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, default_client
from distributed.system import MEMORY_LIMIT

from gnrfm_scale.engine.plan import Budget
from gnrfm_scale.engine.scratch import write_whole
from gnrfm_scale.errors import ResourceError, TransientError
from gnrfm_scale.io.location import Location, redact
from gnrfm_scale.io.source import Source

# Workers start to spill at 0.6 of their limit and pause at 0.8.
_USABLE_SHARE = 0.7
_CONNECT_SECONDS = 30
_FIRST_WORKER_SECONDS = 600


@contextmanager
def connect(
    workers: int | None, threads: int | None, address: str | None, scheduler_file: str | None
) -> Iterator[Client | None]:
    """A client of a new local cluster or of a running scheduler; None means threads."""
    if workers:
        with (
            LocalCluster(
                n_workers=workers,
                threads_per_worker=threads or max(1, CPU_COUNT // workers),
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                memory_limit=0,  # the plan bounds the whole run instead
                silence_logs="CRITICAL",
            ) as cluster,
            Client(cluster) as client,
        ):
            yield client
    elif address or scheduler_file:
        where = redact(address or str(scheduler_file))
        try:
            if scheduler_file and not os.path.exists(scheduler_file):
                raise FileNotFoundError("no such file")
            client = Client(address, scheduler_file=scheduler_file, timeout=_CONNECT_SECONDS)
        except (OSError, ValueError) as error:
            raise TransientError(
                f"Cannot reach the scheduler at {where}: {redact(str(error))}. Check the address "
                "and that the scheduler is running."
            ) from None
        with client:
            yield client
    else:
        yield None


def active_client() -> Client | None:
    try:
        return default_client()
    except ValueError:
        return None


def budget_of(
    client: Client | None, memory_limit: int | None, threads: int | None, own_workers: bool
) -> Budget:
    """Without a limit, a job may use half of the machine's or the container's memory."""
    memory = memory_limit or MEMORY_LIMIT // 2
    if client is None:
        return Budget(memory, threads or CPU_COUNT)
    try:
        client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
    except TimeoutError:
        raise TransientError(
            f"No worker joined the scheduler in {_FIRST_WORKER_SECONDS} s. Start some."
        ) from None
    sizes = client.run(
        lambda dask_worker: (dask_worker.memory_manager.memory_limit, dask_worker.state.nthreads)
    ).values()
    if own_workers:
        return Budget(memory, max(count for _, count in sizes), local_workers=len(sizes))
    limits = [(limit or MEMORY_LIMIT, count) for limit, count in sizes]
    tightest, count = min(limits, key=lambda size: size[0] / size[1])
    return Budget(memory, count, worker_memory=int(tightest * _USABLE_SHARE))


def check_workers(client: Client, source: Source | None, folders: dict[str, Location]) -> None:
    """Name the workers that lack this package, or cannot reach the input or a folder."""

    # Nested, so that it is pickled by value and runs where the package is missing.
    def installed() -> str:
        try:
            import gnrfm_scale.pipeline.fit  # noqa: F401

            return version("gnrfm-scale")
        except PackageNotFoundError:
            return "unknown"
        except ImportError as error:
            return f"missing ({error})"

    ours = installed()
    found = client.run(installed)
    _refuse(
        {worker: theirs for worker, theirs in found.items() if theirs != ours},
        f"do not have gnrfm-scale {ours}",
        "Install the same version on every worker.",
    )
    for role, folder in folders.items():
        probe = folder / f".gnrfm-probe-{uuid.uuid4().hex}"
        write_whole(probe, [b"probe"])
        try:
            faults = client.run(_try_folder, probe)
        finally:
            probe.remove()
        advice = "Put it on a shared file system or an object store."
        _refuse(faults, f"cannot use the {role} location {folder}", advice)
    if source is not None:
        advice = "Give a path or URL that every worker can read."
        _refuse(client.run(_try_input, source), f"cannot read {source.name}", advice)


def _try_folder(probe: Location) -> str:
    try:
        if not probe.exists():
            return "a file written there is not visible"
        reply = probe.with_suffix(uuid.uuid4().hex)
        write_whole(reply, [b"reply"])
        reply.remove()
    except Exception as error:
        return redact(str(error))
    return ""


def _try_input(source: Source) -> str:
    try:
        source.read(0, 1)
    except Exception as error:
        return redact(str(error))
    return ""


def _refuse(faults: dict[str, Any], what: str, advice: str) -> None:
    named = [f"{worker} ({fault})" for worker, fault in sorted(faults.items()) if fault]
    if named:
        raise ResourceError(f"These workers {what}: {'; '.join(named)}. {advice}")
