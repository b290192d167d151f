"""Where a job runs and writes: its workers, its scratch folder and its claim on the output."""

import logging
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from gnrfm_scale.engine.lock import exclusive
from gnrfm_scale.engine.plan import Budget, MemoryEstimate, Plan, make_plan
from gnrfm_scale.engine.runner import Engine, Progress
from gnrfm_scale.engine.scratch import MemoryScratch, Scratch
from gnrfm_scale.engine.worker_checks import check_workers
from gnrfm_scale.engine.workers import budget_of
from gnrfm_scale.engine.workspace import Workspace
from gnrfm_scale.errors import GNRFMError, InputError
from gnrfm_scale.io.faults import StoredDataError
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers import open_source
from gnrfm_scale.io.result import existing_result
from gnrfm_scale.io.source import Source
from gnrfm_scale.pipeline import WORKER_MODULE
from gnrfm_scale.sizes import human

log = logging.getLogger("gnrfm_scale")


@dataclass(frozen=True)
class Runtime:
    memory_limit: int | None = None
    block_size: int | None = None
    scratch: Location | None = None
    threads: int | None = None
    #: A distributed.Client, or None for threads.
    client: Any = None
    #: The client's workers were started for this job, so the memory limit covers them.
    own_workers: bool = False
    progress: Progress | None = None


@dataclass(frozen=True)
class Destination:
    location: Location
    overwrite: bool = False
    resume: bool = False

    def existing(self) -> dict[str, Any] | None:
        """The attributes of a result that is there already and may be kept or replaced."""
        found = existing_result(self.location)
        if found is not None and not (self.overwrite or self.resume):
            raise InputError(
                f"{self.location} already holds a result. Pass `overwrite=True` to replace it."
            )
        return found


@dataclass
class JobContext:
    runtime: Runtime
    workspace: Workspace
    output: Location | None
    #: The scratch folder holds progress that a failure must not delete.
    keep_on_failure: bool = False
    #: Raises if another job has taken over the output.
    confirm_claim: Callable[[], None] = lambda: None

    def open(
        self, data: Any, options: ReadOptions, spool: Callable[[], Location] | None = None
    ) -> Source:
        source = open_source(
            data,
            options,
            spool=spool or (lambda: self.workspace.subfolder("input")),
            memory_limit=self.runtime.memory_limit,
        )
        self.refuse_writing_into(source.name)
        for note in source.notes:
            log.info(note)
        return source

    def refuse_writing_into(self, input_name: str) -> None:
        refuse_overlap(self.output, input_name)
        if self.runtime.scratch and self.workspace.folder.overlaps(input_name):
            raise InputError(f"Scratch would lie in the input {input_name}. Put it elsewhere.")

    @cached_property
    def budget(self) -> Budget:
        runtime = self.runtime
        return budget_of(runtime.client, runtime.memory_limit, runtime.threads, runtime.own_workers)

    def plan(self, source: Source, estimate: MemoryEstimate) -> Plan:
        return make_plan(source, estimate, self.budget, self.runtime.block_size)

    def engine(self, source: Source, plan: Plan, run: str, scratch_bytes: int = 0) -> Engine:
        """Scratch stays in memory if nothing else needs to see it and it fits."""
        runtime = self.runtime
        log.info(
            "%d samples of %d features in %d blocks of %d; at most %s of memory",
            *(source.n_samples, source.n_features, plan.n_blocks, plan.block_size),
            human(plan.memory),
        )
        private = not (runtime.client or runtime.scratch or self.output)
        scratch: Scratch = MemoryScratch()
        if scratch_bytes and not (private and plan.memory + scratch_bytes <= plan.memory_limit):
            scratch = self.workspace.records(run)
        if runtime.client:
            probes = {}
            if scratch_bytes:
                probes[f"scratch location {self.workspace.folder}"] = (
                    self.workspace.folder / "probe"
                )
            if self.output:
                # Beside the output, since a probe that a kill left in it would make it foreign.
                probes[f"output location {self.output}"] = self.output.with_suffix(".gnrfm-probe")
            check_workers(runtime.client, WORKER_MODULE, source, probes)
        return Engine(source, plan, scratch, runtime.client, runtime.progress, self.confirm_claim)


def refuse_overlap(output: Location | None, input_name: str) -> None:
    if output and output.overlaps(input_name):
        raise InputError(f"The output {output} overlaps {input_name}. Choose another place.")


def workspace_for(runtime: Runtime, output: Location | None, resumable: bool) -> Workspace:
    if output is None:
        return Workspace.temporary(runtime.scratch or Location.of(Path(tempfile.gettempdir())))
    if output.is_bucket:
        raise InputError(f"{output} is a whole bucket. Name a store in it: {output}/result.zarr.")
    if resumable:
        workspace = Workspace.for_output(output, runtime.scratch)
    elif runtime.scratch:
        workspace = Workspace.temporary(runtime.scratch)
    else:
        workspace = Workspace(output.with_suffix(".temporary"))
    if output.overlaps(str(workspace.folder)):
        raise InputError(f"Scratch would lie in the output {output}. Put it elsewhere.")
    return workspace


@contextmanager
def open_context(
    runtime: Runtime, output: Location | None, resumable: bool = False, data: Any = None
) -> Iterator[JobContext]:
    """Holds the output's lock, and removes the scratch folder unless a resume could use it."""
    workspace = workspace_for(runtime, output, resumable)
    if isinstance(data, str | os.PathLike):  # even the lock must not be written into the input
        JobContext(runtime, workspace, output).refuse_writing_into(str(Location.of(data)))
    with exclusive(output) if output else nullcontext(lambda: None) as confirm_claim:
        # Until the job has read it, whatever an earlier run left may be worth keeping.
        keep = resumable and workspace.has_manifest()
        context = JobContext(runtime, workspace, output, keep, confirm_claim)
        try:
            yield context
        except BaseException as error:
            # The storage may be what failed, and its second failure must not hide the first.
            with suppress(GNRFMError):
                confirm_claim()
                if not context.keep_on_failure:
                    workspace.remove()
                elif not is_refusal(error) and workspace.has_manifest():
                    error.add_note(
                        f"Finished work is kept in {workspace.folder}; `resume=True` goes on "
                        "from there."
                    )
            raise
        workspace.remove()


def is_refusal(error: BaseException) -> bool:
    """Whether the job cannot succeed as it was asked for, whatever is repaired."""
    return isinstance(error, InputError) and not isinstance(error, StoredDataError)
