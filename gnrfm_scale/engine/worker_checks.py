"""Find the workers that could not do the work: before it starts, and as others join."""

from __future__ import annotations

import pickle
import sys
import uuid
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import cloudpickle
import numpy as np
import xxhash

from gnrfm_scale.engine.threads import single_threaded_blas
from gnrfm_scale.engine.workers import ask_workers, scheduler_faults
from gnrfm_scale.errors import GNRFMError, InputError, ResourceError
from gnrfm_scale.io.faults import redact
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.source import Source
from gnrfm_scale.release import BUILD

if TYPE_CHECKING:
    from distributed import Client

_WORKERS_SHOWN = 10
# The client's plan has no room for reading from larger chunks.
_MOST_READ_BYTES = 2**26
_SAME_INPUT = "Give a path or URL at which all see the same data, and install the same libraries."
_SAME_VERSION = "Install the same commit on the scheduler and on every worker, and restart them."

# The checks that this process has passed.
_passed: set[str] = set()
# On the client: the digest that `check_workers` last took of a source, for its `Admission`.
_checked: WeakKeyDictionary[Source, str | None] = WeakKeyDictionary()


def check_workers(
    client: Client, module: str, source: Source | None, probes: dict[str, Location]
) -> None:
    """Refuse workers that lack this version of `module`, or cannot reach the input or a folder.

    `probes` maps a description of each folder to a file name in it that is free to use.
    """
    _check_package(client, module)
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
        _checked[source] = _expected_digest(source)
        faults = ask_workers(client, _try_input, source, _checked[source])
        if any(faults.values()):
            source.read(0, 1)  # if this fails too, the workers are not to blame
        with scheduler_faults(client):  # it unpickles every graph
            faults["the scheduler"] = client.run_on_scheduler(_try_load, cloudpickle.dumps(source))
        _refuse(faults, f"cannot read {source.name}", _SAME_INPUT)


@dataclass(frozen=True)
class Admission:
    """What a worker checks before its first task of a job, so also one that joins late."""

    token: str
    version: str
    #: The source, pickled, and what it should read. Empty if workers do not read it themselves.
    source: bytes = b""
    digest: str = ""

    @classmethod
    def to(cls, source: Source) -> Admission:
        if source.self_contained and (digest := _checked.get(source) or _expected_digest(source)):
            return cls(uuid.uuid4().hex, BUILD, cloudpickle.dumps(source), digest)
        return cls(uuid.uuid4().hex, BUILD)

    def check(self) -> None:
        if self.token in _passed:
            return
        from distributed import get_worker

        name = get_worker().address
        if self.version != BUILD:
            _refuse({name: BUILD}, f"do not have gnrfm-scale {self.version}", _SAME_VERSION)
        if self.source:
            source = pickle.loads(self.source)
            try:
                fault = _try_input(source, self.digest)
            except InputError as error:
                fault = str(error)
            _refuse({name: fault}, f"cannot read {source.name}", _SAME_INPUT)
        _passed.add(self.token)


def _check_package(client: Client, module: str) -> None:
    # Nested, so that it is pickled by value and runs where the package is missing.
    def installed() -> str:
        try:
            import_module(module)
        except Exception as error:
            return f"missing: {error}"
        return getattr(sys.modules.get("gnrfm_scale.release"), "BUILD", "an earlier release")

    found = ask_workers(client, installed)
    with scheduler_faults(client):
        found["the scheduler"] = client.run_on_scheduler(installed)
    faults = {name: theirs for name, theirs in found.items() if theirs != BUILD}
    _refuse(faults, f"do not have gnrfm-scale {BUILD}", _SAME_VERSION)


def _try_probe(probe: Location, token: bytes) -> str:
    if not probe.exists() or probe.fs.cat_file(probe.path) != token:
        return "a file written there is not visible"
    reply = probe.with_suffix(f"-{uuid.uuid4().hex}")
    reply.write_whole([token])
    reply.remove()
    return ""


def _try_input(source: Source, expected: str | None) -> str:
    is_same = expected in (_digest(source), None)
    return "" if is_same else "it finds other values there than the client does"


def _try_load(pickled: bytes) -> str:
    try:
        pickle.loads(pickled)
    except GNRFMError:  # it need not see the storage
        pass
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    return ""


def _expected_digest(source: Source) -> str | None:
    return _digest(source) if source.read_overhead <= _MOST_READ_BYTES else None


def _digest(source: Source) -> str:
    """A digest of the first, middle and last samples. A host may have an old or partial copy."""
    digest = xxhash.xxh3_64()
    with single_threaded_blas():
        for at in sorted({0, source.n_samples // 2, source.n_samples - 1}):
            digest.update(np.asarray(source.read(at, at + 1)).tobytes())
    return digest.hexdigest()


def _refuse(faults: dict[str, Any], what: str, advice: str) -> None:
    """A fault is a text, or the exception that a check raised."""
    named = [f"{name} ({redact(str(fault))})" for name, fault in sorted(faults.items()) if fault]
    if len(named) > _WORKERS_SHOWN:
        named[_WORKERS_SHOWN:] = [f"and {len(named) - _WORKERS_SHOWN} more"]
    if named:
        raise ResourceError(f"These parts of the cluster {what}: {'; '.join(named)}. {advice}")
