"""Whether a job starts, resumes, keeps a finished result or is refused."""

import uuid
from dataclasses import asdict, dataclass, replace
from enum import Enum, auto
from typing import Any, Self

from gnrfm_scale.engine.workspace import CHECKPOINT_FORMAT, Workspace
from gnrfm_scale.errors import InputError
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers.purpose import for_format_1, without_scales
from gnrfm_scale.io.source import Source
from gnrfm_scale.parameters import Parameters, upgraded
from gnrfm_scale.pipeline.context import Destination


@dataclass(frozen=True)
class Identity:
    """What makes two runs the same job."""

    #: As asked.
    parameters: dict[str, object]
    shape: str
    #: None until it is given or planned.
    block_size: int | None
    #: Of the input's values. None until they are scanned.
    digest: str | None = None
    #: A job that began under format 1 keeps that format's digest and flow to its end.
    format: int = CHECKPOINT_FORMAT
    #: A job that began with unbounded repeats of its weighted samples keeps them to its end.
    bounded_repeats: bool = True
    #: The same for a job that began with a raster's values as they are stored.
    applies_scales: bool = True

    @classmethod
    def of(cls, source: Source, asked: Parameters, block_size: int | None) -> Self:
        shape = f"{source.n_samples} x {source.n_features} {source.dtype.name}"
        return cls(asked.as_dict(), shape, block_size, applies_scales=source.applies_scales)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        parameters, format_ = upgraded(stored["parameters"]), stored.get("format", 1)
        known = stored["shape"], stored["block_size"], stored["digest"]
        rules = {name: stored.get(name, False) for name in ("bounded_repeats", "applies_scales")}
        return cls(parameters, *known, format_, **rules)

    def as_json(self) -> dict[str, Any]:
        return asdict(self)

    def changes_since(self, before: "Identity") -> list[str]:
        """In words. What is not known yet is not compared."""
        found = [
            f"`{name}` was {value!r} and is now {self.parameters.get(name)!r}"
            for name, value in before.parameters.items()
            if value != self.parameters.get(name)
        ]
        if self.block_size not in (None, before.block_size):
            found.append(f"`block_size` was {before.block_size} and is now {self.block_size}")
        if before.shape != self.shape:
            found.append(f"the input was {before.shape} and is now {self.shape}")
        elif not found and self.digest not in (None, before.digest):
            found.append("the input's values have changed")
        return found


@dataclass(frozen=True)
class Checkpoint:
    #: The name of the folder that holds the run's records.
    run: str
    identity: Identity

    @classmethod
    def read(cls, workspace: Workspace) -> Self | None:
        manifest = workspace.read_manifest()
        return cls(manifest["run"], Identity.from_json(manifest["job"])) if manifest else None

    def write(self, workspace: Workspace) -> None:
        workspace.write_manifest({"run": self.run, "job": self.identity.as_json()})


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
        result, overwrite = destination.existing(), destination.overwrite
        if not destination.resume:
            if workspace.has_manifest() and not overwrite:
                raise InputError(
                    f"An unfinished run for {destination.location} is in {workspace.folder}. Pass "
                    "`resume=True` to go on with it, or `overwrite=True` to start again."
                )
            return cls()
        if result is not None and "job" not in result and not overwrite:
            foreign = f"{destination.location} is the result of another command"
            Decision(Action.REFUSE, changes=(foreign,)).unless_refused()
        finished = Identity.from_json(result["job"]) if result and "job" in result else None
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
        return for_format_1(options) if self.kept and self.kept.format == 1 else options

    def continued(self, source: Source, asked: Parameters) -> Parameters | None:
        """If this is a job of format 1, what its command meant then."""
        earlier = self.checkpoint.identity if self.checkpoint else self.finished
        if earlier is None or earlier.format > 1:
            return None
        then = asked.filled(fit_samples=None, weighting="none", metric="cosine")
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
