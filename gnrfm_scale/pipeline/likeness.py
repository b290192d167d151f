"""Whether new data as a whole looks like the fit's, and the likely cause if it does not."""

from dataclasses import astuple, dataclass
from typing import Self

import numpy as np

from gnrfm_scale.engine.sampling import subsample
from gnrfm_scale.io.source import Raw, as_sparse
from gnrfm_scale.pipeline.facts import RunFacts
from gnrfm_scale.pipeline.model import Model

# Values are judged on this many rows of a block, and fewer than ten samples are not judged.
_ROWS_SEEN = 32
#: And on this many of a fit or an update.
ROWS_JUDGED = 256
_FEWEST_SAMPLES = 10
# Values are in other units from this factor on; or from the second, if only one side has counts.
_OTHER_SCALE = 10
_OTHER_SCALE_OF_COUNTS = 1.5
# A sample is far if its novelty is this many standard deviations above the members'.
_FAR_DEVIATIONS = 2
_NEARLY_ALL = 0.9


@dataclass(frozen=True)
class Likeness:
    """Counts of samples. `+` merges those of two blocks."""

    #: Of some samples that are not zero: how many have only whole numbers, and the sum of the
    #: logarithms of their largest values.
    n_seen: int
    n_whole: int
    log_sizes: float
    #: Of all samples that have a novelty.
    n_placed: int
    n_far: int

    @classmethod
    def of(cls, raw: Raw, novelty: np.ndarray, limit: float, n_rows: int = _ROWS_SEEN) -> Self:
        rows = as_sparse(raw[subsample(np.arange(raw.shape[0]), n_rows, 0)]).astype(np.float64)
        sizes = abs(rows).max(axis=1).toarray().ravel()
        with np.errstate(invalid="ignore"):
            rows.data %= 1
        is_seen = np.isfinite(sizes) & (sizes > 0)
        return cls(
            n_seen=int(is_seen.sum()),
            n_whole=int((rows.sum(axis=1)[is_seen] == 0).sum()),
            log_sizes=float(np.log(sizes[is_seen]).sum()),
            n_placed=int(np.isfinite(novelty).sum()),
            n_far=int((novelty > limit).sum()),
        )

    def __add__(self, other: "Likeness") -> "Likeness":
        return Likeness(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def values(self) -> dict[str, float]:
        """As a result records them: the share of whole samples, and the usual largest value."""
        count = max(self.n_seen, 1)
        return {"whole": self.n_whole / count, "size": float(np.exp(self.log_sizes / count))}

    def warn_unless_like(self, fitted: dict[str, float] | None, facts: RunFacts) -> None:
        """`fitted` are the fit's `values`, if it recorded them."""
        doubt = fitted and self.n_seen >= _FEWEST_SAMPLES and _other_units(self.values, fitted)
        if not doubt and self.n_far > _NEARLY_ALL * self.n_placed >= _NEARLY_ALL * _FEWEST_SAMPLES:
            doubt = (
                f"{self.n_far / self.n_placed:.0%} of its samples lie far from every cluster. "
                "Unless they are all of new kinds, they were made in another way: by another "
                "embedding model, with other preprocessing, or in a batch with an offset"
            )
        if doubt:
            facts.warn(f"{facts.input.name} does not look like the data of the fit: {doubt}.")


def values_of(rows: Raw) -> dict[str, float]:
    return Likeness.of(rows, np.zeros(0), np.inf, ROWS_JUDGED).values


def far_limit(model: Model, has_batches: bool) -> float:
    """A batch's offset outside U is not taken off, so it may make any of its samples novel."""
    return np.inf if has_batches or not model.novelty else model.novelty.limit(_FAR_DEVIATIONS)


def _other_units(now: dict[str, float], then: dict[str, float]) -> str | None:
    factor = max(now["size"] / then["size"], then["size"] / now["size"])
    sizes = f"a sample's largest value is about {now['size']:.3g}, and was {then['size']:.3g}"
    if factor > _OTHER_SCALE_OF_COUNTS and now["whole"] - then["whole"] > _NEARLY_ALL:
        return f"{sizes}. These are probably raw counts, and the fit's were logged or scaled"
    if factor > _OTHER_SCALE_OF_COUNTS and then["whole"] - now["whole"] > _NEARLY_ALL:
        return f"{sizes}. These are probably logged or scaled, and the fit's were raw counts"
    return f"{sizes}. The units probably differ" if factor > _OTHER_SCALE else None
