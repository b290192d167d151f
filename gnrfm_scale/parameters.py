"""Internal. What a fit is asked for: one table for the estimators' checks and the flags."""

import math
from dataclasses import asdict, dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any, Final, Literal, Self, TypeVar, cast

from gnrfm_scale.errors import InputError

AUTO: Final = "auto"
Auto = Literal["auto"]
T = TypeVar("T")

#: Each affinity's class, within the package `affinity`. By name, since they are slow to import.
AFFINITIES = {
    "knn": "knn:KnnAffinity",
    "abs-knn": "knn:AbsKnnAffinity",
    "svd": "svd:SVDAffinity",
    "sparse": "sparse:SparseAffinity",
    "cosine": "cosine:CosineAffinity",
    "abs-cosine": "cosine:AbsCosineAffinity",
}
#: Stands for "svd" or "sparse", by the number of samples.
PAPER: Final = "paper"


def given_or(value: T | Auto, otherwise: T) -> T:
    return otherwise if value == AUTO else cast(T, value)


@dataclass(frozen=True)
class Rule:
    """What a parameter means and which values it takes."""

    help: str
    kind: type | None = None
    least: float = 0
    above_least: bool = False
    most: float = math.inf
    words: tuple[str | None, ...] = ()

    def describe(self) -> str:
        options = [repr(word) for word in self.words]
        if self.kind is bool:
            options = ["True", "False", *options]
        elif self.kind:
            noun = "a whole number" if self.kind is int else "a number"
            limit = f" and <= {self.most}" if self.most < math.inf else ""
            options.insert(0, f"{noun} {'>' if self.above_least else '>='} {self.least}{limit}")
        return " or ".join(options)

    def check(self, name: str, value: Any) -> Any:
        """The value as a plain Python one, or InputError."""
        is_flag = type(value).__name__ == "bool"  # NumPy's too
        if value is None or isinstance(value, str):
            if value in self.words:
                return value
        elif self.kind is bool and is_flag:
            return bool(value)
        elif self.kind in (int, float) and not is_flag and self._admits(value):
            return self.kind(value)
        raise InputError(f"`{name}` must be {self.describe()}, not {value!r}.")

    def _admits(self, value: Any) -> bool:
        if not isinstance(value, Integral if self.kind is int else Real):
            return False
        number = float(value)
        large_enough = number > self.least if self.above_least else number >= self.least
        return math.isfinite(number) and large_enough and number <= self.most


def _parameter(default: Any, help: str, kind: type | None = None, **rule: Any) -> Any:
    return field(default=default, metadata={"rule": Rule(help, kind, **rule)})


@dataclass(frozen=True)
class Parameters:
    """As asked. The maths never sees these, only what `tuning` settles from them."""

    n_clusters: int | Auto = _parameter(8, "number of clusters", int, least=1, words=(AUTO,))
    cluster_sizes: str = _parameter(
        AUTO, "whether the clusters are of like size", words=(AUTO, "any", "even")
    )
    min_cluster_size: int | Auto = _parameter(
        AUTO, "fewest samples in a cluster", int, least=1, words=(AUTO,)
    )
    mu_u: float | Auto = _parameter(AUTO, "weight of the group norm of U", float, words=(AUTO,))
    mu_v: float | Auto = _parameter(
        AUTO, "weight of the norm of V", float, above_least=True, words=(AUTO,)
    )
    max_rank: int | Auto | None = _parameter(
        AUTO, "columns of U at the start; none is min(m, n)", int, least=1, words=(AUTO, None)
    )
    ridge: float | Auto = _parameter(
        AUTO, "added to XX' in the pseudo-inverse", float, words=(AUTO,)
    )
    weighting: str = _parameter(AUTO, "for raw counts", words=(AUTO, "none", "log", "tfidf"))
    metric: str = _parameter(
        AUTO, "compare samples by direction or by distance", words=(AUTO, "cosine", "euclidean")
    )
    normalize: bool = _parameter(True, "scale each sample to unit norm", bool)
    center: bool | Auto = _parameter(AUTO, "subtract each feature's mean", bool, words=(AUTO,))
    standardize: bool = _parameter(
        False, "give each feature variance 1, and by default mean 0", bool
    )
    missing: Literal["raise", "skip"] = _parameter(
        "raise", "refuse samples with NaN or infinity, or label them -1", words=("raise", "skip")
    )
    init: Literal["scaled", "orthonormal"] = _parameter(
        "scaled", "the SVD start", words=("scaled", "orthonormal")
    )
    beta: float | Auto = _parameter(
        AUTO, "the first penalty", float, above_least=True, words=(AUTO,)
    )
    beta_schedule: Literal["geometric", "adaptive"] = _parameter(
        "geometric", "how the penalty grows", words=("geometric", "adaptive")
    )
    tol: float = _parameter(1e-3, "stop at this relative residual", float, above_least=True)
    max_iter: int = _parameter(100, "most iterations", int, least=1)
    inner_iter: int | Literal["converge"] = _parameter(
        1, "updates of U and V per iteration; 1 is AALM", int, least=1, words=("converge",)
    )
    drop_columns: bool = _parameter(True, "delete the zero columns of U", bool)
    affinity: str = _parameter(AUTO, "the affinity", words=(AUTO, *AFFINITIES, PAPER))
    n_neighbors: int | Auto = _parameter(AUTO, "neighbours per sample", int, least=1, words=(AUTO,))
    blend: float | Auto = _parameter(
        AUTO, "weight of a cosine affinity's dense part", float, words=(AUTO,)
    )
    n_landmarks: int | Auto = _parameter(AUTO, "nodes of the graph", int, least=1, words=(AUTO,))
    n_eigenvectors: int | Auto = _parameter(
        AUTO, "columns of the embedding", int, least=1, words=(AUTO,)
    )
    fit_samples: int | Auto | None = _parameter(
        AUTO, "samples that U is fitted on; none is all", int, least=1, words=(AUTO, None)
    )
    min_confidence: float = _parameter(0.0, "label samples below this confidence -1", float, most=1)
    max_outlier_score: float | None = _parameter(
        None, "label samples above this outlier score -1", float, words=(None,)
    )
    max_novelty: float | Auto | None = _parameter(
        None, "label samples above this novelty -1", float, words=(AUTO, None)
    )
    random_state: int = _parameter(0, "seed", int)

    def __post_init__(self) -> None:
        for name, rule in RULES.items():
            object.__setattr__(self, name, rule.check(name, getattr(self, name)))

    def n_clusters_or(self, otherwise: int) -> int:
        return given_or(self.n_clusters, otherwise)

    def filled(self, **settled: Any) -> Self:
        """With these values for those on "auto": what a result records, to be passed back."""
        return replace(
            self, **{key: it for key, it in settled.items() if getattr(self, key) == AUTO}
        )

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


RULES: dict[str, Rule] = {item.name: item.metadata["rule"] for item in fields(Parameters)}
#: These only take labels away, so `predict` and `relabel` may be given others than the fit was.
THRESHOLDS = ("min_confidence", "max_outlier_score", "max_novelty")
BLOCK_SIZE = Rule(
    "samples per block; by default from the memory limit", int, least=1, words=(None,)
)
