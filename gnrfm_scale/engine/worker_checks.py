"""Find, before the work starts, the workers that could not do it."""

import uuid
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from distributed import Client

from gnrfm_scale.engine.cluster import ask_workers, cluster_faults
from gnrfm_scale.errors import ResourceError
from gnrfm_scale.io.faults import redact
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.source import Source

_WORKERS_SHOWN = 10


def check_workers(client: Client, source: Source | None, probes: dict[str, Location]) -> None:
    """Name those that lack this package, or cannot reach the input or a place.

    `probes` gives, for each place in words, a file name there that is free to use.
    """
    _check_package(client)
    for place, probe in probes.items():
        token = uuid.uuid4().hex.encode()
        probe.write_whole([token])
        try:
            faults = ask_workers(client, _try_probe, probe, token)
        finally:
            probe.remove()
        advice = "Put it on a shared file system or an object store."
        _refuse(faults, f"cannot use the {place}", advice)
    if source is not None and source.self_contained:
        faults = ask_workers(client, _try_input, source)
        if any(faults.values()):
            source.read(0, 1)  # if this fails too, the workers are not to blame
        _refuse(faults, f"cannot read {source.name}", "Give a path or URL that all can read.")


def _check_package(client: Client) -> None:
    # Nested, so that it is pickled by value and runs where the package is missing.
    def installed() -> str:
        try:
            import gnrfm_scale.pipeline.fit  # noqa: F401

            return version("gnrfm-scale")
        except PackageNotFoundError:
            return "unknown"
        except ImportError as error:
            return f"missing: {error}"

    ours = installed()
    found = ask_workers(client, installed)
    with cluster_faults():  # the scheduler unpickles every graph
        found["the scheduler"] = client.run_on_scheduler(installed)
    faults = {name: theirs for name, theirs in found.items() if theirs != ours}
    advice = "Install the same version on the scheduler and on every worker."
    _refuse(faults, f"do not have gnrfm-scale {ours}", advice)


def _try_probe(probe: Location, token: bytes) -> str:
    if not probe.exists() or probe.fs.cat_file(probe.path) != token:
        return "a file written there is not visible"
    reply = probe.with_suffix(f"-{uuid.uuid4().hex}")
    reply.write_whole([token])
    reply.remove()
    return ""


def _try_input(source: Source) -> str:
    source.read(0, 1)
    return ""


def _refuse(faults: dict[str, Any], what: str, advice: str) -> None:
    """A fault is a text, or the exception that a check raised."""
    named = [f"{name} ({redact(str(fault))})" for name, fault in sorted(faults.items()) if fault]
    if len(named) > _WORKERS_SHOWN:
        named[_WORKERS_SHOWN:] = [f"and {len(named) - _WORKERS_SHOWN} more"]
    if named:
        raise ResourceError(f"These parts of the cluster {what}: {'; '.join(named)}. {advice}")
