"""Whether a job starts, resumes, keeps a finished result or is refused."""

import uuid
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Self

from gnrfm_scale.engine.workspace import Workspace
from gnrfm_scale.errors import InputError
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers.purpose import with_coarse_decoding, without_scales
from gnrfm_scale.io.source import Source
from gnrfm_scale.parameters import Parameters
from gnrfm_scale.pipeline.context import Destination
from gnrfm_scale.pipeline.facts import Identity
from gnrfm_scale.pipeline.formats import (
    as_asked_without_rows,
    identity_json,
    read_facts,
    read_identity,
)


@dataclass(frozen=True)
class Checkpoint:
    #: The name of the folder that holds the run's records.
    run: str
    identity: Identity

    @classmethod
    def read(cls, workspace: Workspace) -> Self | None:
        manifest = workspace.read_manifest()
        return cls(manifest["run"], read_identity(manifest["job"])) if manifest else None

    def write(self, workspace: Workspace) -> None:
        workspace.write_manifest({"run": self.run, "job": identity_json(self.identity)})


class Action(Enum):
    START = auto()
    RESUME = auto()
    KEEP = auto()
    REFUSE = auto()


@dataclass(frozen=True)
class Decision:
    action: Action
    #: The size that the job is bound to, if any.
    block_size: int | None = None
    #: Why it is refused.
    changes: tuple[str, ...] = ()

    def unless_refused(self) -> Self:
        if self.action is Action.REFUSE:
            raise InputError(
                f"Cannot resume: {'; '.join(self.changes)}. Undo that, or start again with "
                "`overwrite=True` and without `resume`."
            )
        return self


@dataclass(frozen=True)
class EarlierRuns:
    """What a job that was asked to resume finds at its destination."""

    finished: Identity | None = None
    checkpoint: Checkpoint | None = None
    overwrite: bool = False

    @classmethod
    def find(cls, workspace: Workspace, destination: Destination | None) -> Self:
        """Refuses at once what is in the way whatever the input is."""
        if destination is None:
            return cls()
        result = destination.existing()
        overwrite = destination.overwrite
        if not destination.resume:
            if workspace.has_manifest() and not overwrite:
                raise InputError(
                    f"An unfinished run for {destination.location} is in {workspace.folder}. Pass "
                    "`resume=True` to go on with it, or `overwrite=True` to start again."
                )
            return cls()
        finished = None if result is None else read_facts(result).job
        if result is not None and finished is None and not overwrite:
            foreign = f"{destination.location} is the result of another command"
            Decision(Action.REFUSE, changes=(foreign,)).unless_refused()
        return cls(finished, Checkpoint.read(workspace), overwrite)

    @property
    def kept(self) -> Identity | None:
        """The job that this one goes on with, whose rules it must follow."""
        if self.checkpoint:
            return self.checkpoint.identity
        return None if self.overwrite else self.finished

    def read_options(self, options: ReadOptions) -> ReadOptions:
        if self.kept and not self.kept.applies_scales:
            options = without_scales(options)
        return with_coarse_decoding(options) if self.kept and not self.kept.draws_rows else options

    def continued(self, source: Source, asked: Parameters) -> Parameters | None:
        """If this goes on with a job that drew no rows, what the command meant for that job."""
        earlier = self.checkpoint.identity if self.checkpoint else self.finished
        if earlier is None or earlier.draws_rows:
            return None
        then = as_asked_without_rows(asked)
        replaced = self.overwrite and Identity.of(source, then, None).changes_since(earlier)
        return None if replaced and not self.checkpoint else then

    def run_name(self) -> str:
        return self.checkpoint.run if self.checkpoint else f"run-{uuid.uuid4().hex[:8]}"

    def decide(self, job: Identity) -> Decision:
        """Asked before the scan, and again once the input's values are known."""
        decision = Decision(Action.START, job.block_size)
        if self.checkpoint:
            if changes := job.changes_since(self.checkpoint.identity):
                return Decision(Action.REFUSE, changes=tuple(changes))
            decision = Decision(Action.RESUME, self.checkpoint.identity.block_size)
        if self.finished is None:
            return decision
        if changes := job.changes_since(self.finished):
            refusal = replace(decision, action=Action.REFUSE, changes=tuple(changes))
            return decision if self.overwrite else refusal
        return Decision(Action.KEEP, decision.block_size or self.finished.block_size)
