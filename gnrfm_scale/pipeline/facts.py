"""What a result says about how it came to be."""

import warnings
from dataclasses import dataclass, field
from typing import Any, Literal, Self

from gnrfm_scale.errors import DataWarning
from gnrfm_scale.io.source import Source
from gnrfm_scale.parameters import Parameters
from gnrfm_scale.release import VERSION
from gnrfm_scale.solver.aalm import History

Kind = Literal["clustering", "prediction", "factors"]


@dataclass(frozen=True)
class InputFacts:
    """The fields are those of a `Source`."""

    name: str
    n_samples: int
    n_features: int
    dtype: str
    feature_names: list[str] | None
    notes: list[str]
    column_roles: dict[str, Any] | None = None
    applies_scales: bool = False
    id_type: str | None = None
    sample_shape: list[int] | None = None
    grid_shape: list[int] | None = None
    georeference: Any = None
    #: The input options that apply again to new input, unless they are given anew.
    options: dict[str, Any] | None = None
    #: False if the fit's reader gave columns no roles. New input is then named as it named it.
    knows_roles: bool = True

    @classmethod
    def of(cls, source: Source) -> Self:
        return cls(
            name=source.name,
            n_samples=source.n_samples,
            n_features=source.n_features,
            dtype=source.dtype.name,
            feature_names=list(source.feature_names) if source.feature_names else None,
            notes=list(source.notes),
            column_roles=source.column_roles,
            applies_scales=source.applies_scales,
            id_type=source.id_type,
            sample_shape=list(source.sample_shape) if source.sample_shape else None,
            grid_shape=list(source.grid_shape) if source.grid_shape else None,
            georeference=source.georeference,
            options=source.metadata.options,
        )


@dataclass(frozen=True)
class Identity:
    """What makes two runs the same job."""

    #: As they were asked for.
    parameters: Parameters
    shape: str
    #: None until it is given or planned.
    block_size: int | None
    #: Of the input's values. None until they are scanned.
    digest: str | None = None
    # A job keeps the rules that it began with, so the next three are False for some older jobs.
    #: The scan draws rows from which the geometry is chosen, and U may be fitted on a sample.
    draws_rows: bool = True
    #: A weighted sample is repeated a few times at most.
    bounded_repeats: bool = True
    #: A raster's scales and offsets are applied to its values.
    applies_scales: bool = True

    @classmethod
    def of(cls, source: Source, asked: Parameters, block_size: int | None) -> Self:
        shape = f"{source.n_samples} x {source.n_features} {source.dtype.name}"
        return cls(asked, shape, block_size, applies_scales=source.applies_scales)

    def changes_since(self, before: "Identity") -> list[str]:
        """In words. What is not known yet is not compared."""
        now = self.parameters.as_dict()
        found = [
            f"`{name}` was {value!r} and is now {now[name]!r}"
            for name, value in before.parameters.as_dict().items()
            if value != now[name]
        ]
        if self.block_size not in (None, before.block_size):
            found.append(f"`block_size` was {before.block_size} and is now {self.block_size}")
        if before.shape != self.shape:
            found.append(f"the input was {before.shape} and is now {self.shape}")
        elif not found and self.digest not in (None, before.digest):
            found.append("the input's values have changed")
        return found


@dataclass(frozen=True)
class RunFacts:
    """docs/results.md describes these as the attributes of a result."""

    kind: Kind
    input: InputFacts
    #: As they were used.
    parameters: Parameters
    #: As they were given, if that is known.
    asked: Parameters | None = None
    #: Only the direct result of a fit or an update has one.
    job: Identity | None = None
    version: str = VERSION
    warnings: list[str] = field(default_factory=list)
    # A prediction has none of the next four.
    rank: int | None = None
    converged: bool | None = None
    iterations: History | None = None
    #: The reason for the automatic choices.
    choice: str | None = None
    #: In an update, the number of cluster ids that the model had before.
    n_earlier_ids: int | None = None
    #: The columns of U that all updates together have added.
    n_added_columns: int | None = None
    n_updates: int | None = None
    #: What the first fit's values were like, as `Likeness` gives it.
    values: dict[str, float] | None = None
    # The labelling pass fills in the rest.
    n_clusters: int = 0
    cluster_sizes: list[int] = field(default_factory=list)
    #: After an update: by id, the samples that the model had seen before.
    earlier_sizes: list[int] | None = None
    #: By id, with "" for a cluster that has no name. None if none has one.
    cluster_names: list[str] | None = None
    n_skipped: int = 0
    n_unassigned: int = 0
    #: By stage.
    seconds: dict[str, float] = field(default_factory=dict)

    @classmethod
    def begin(cls, kind: Kind, source: Source, parameters: Parameters) -> Self:
        facts = cls(kind, InputFacts.of(source), parameters)
        for doubt in source.warnings:
            facts.warn(doubt)
        return facts

    def warn(self, message: str, category: type[Warning] = DataWarning) -> None:
        """Tell the user now, and keep the message with the result."""
        self.warnings.append(message)
        warnings.warn(message, category, stacklevel=2)

    def warn_unconverged(self, message: str) -> None:
        from sklearn.exceptions import ConvergenceWarning  # This takes a second to import.

        self.warn(message, ConvergenceWarning)
