"""The partition of the landmarks for a given count: the candidate of the highest quality."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from gnrfm_scale.affinity.graph import Landmarks
from gnrfm_scale.engine.threads import each
from gnrfm_scale.partition.confidence import agreement_with
from gnrfm_scale.partition.groups import Groups, members
from gnrfm_scale.partition.quality import MARGIN, quality
from gnrfm_scale.partition.trial import Trial
from gnrfm_scale.partition.walk import Walked

log = logging.getLogger("gnrfm_scale")

# Two partitions are very different if they place this share of the samples otherwise.
_DIFFERENT = 0.15
# In the agreement, a candidate weighs this power of its quality: half as much if it is 7% behind.
_WEIGHT_POWER = 10
# Near ties go to even sizes, since the most distinct part of a class often leaks less than the
# class itself.
_EVEN_PRIOR = 1.07


@dataclass(frozen=True)
class Candidate:
    """A trial, judged after the walk, since groups that straddle a border hide how clean it is."""

    walked: Walked
    #: The `cluster_sizes` that allows it.
    sizes: str
    quality: float

    @classmethod
    def of(cls, landmarks: Landmarks, trial: Trial) -> Self:
        by_size = np.argsort(-trial.merged.sizes, kind="stable")
        walked = Walked.of(landmarks, trial.groups.of, np.argsort(by_size)[trial.clusters])
        prior = _EVEN_PRIOR if trial.sizes == "even" else 1
        return cls(walked, trial.sizes, prior * quality(Groups.over(landmarks, walked.labels)))


def ranked_candidates(
    landmarks: Landmarks, groups: Groups, count: int, sizes: Sequence[str], least_size: float
) -> list[Candidate]:
    """The candidates that `sizes` allows, the best first."""
    trials = Trial.candidates(groups, count, sizes, least_size)
    return sorted(each(partial(Candidate.of, landmarks), trials), key=lambda it: -it.quality)


def agreement_of(ranked: list[Candidate], masses: np.ndarray) -> np.ndarray:
    """For each landmark, how far the good candidates agree with the best about its cluster."""
    best = ranked[0]
    shares = [agreement_with(best.walked.labels, it.walked.labels, masses) for it in ranked]
    weights = [(it.quality / best.quality if best.quality else 1) ** _WEIGHT_POWER for it in ranked]
    return np.average(shares, axis=0, weights=weights)


def log_close_choice(ranked: list[Candidate], masses: np.ndarray) -> None:
    """Say so if the other `cluster_sizes` gives a very different partition, nearly as good."""
    best = ranked[0]
    rival = next((it for it in ranked if it.sizes != best.sizes), None)
    if rival is None or MARGIN * rival.quality < best.quality:
        return
    table = csr_array(members(best.walked.labels, masses).T @ members(rival.walked.labels))
    # A sample has moved if it lies outside its cluster's largest part in the other partition.
    moved = 1 - min(table.max(axis=0).sum(), table.max(axis=1).sum()) / masses.sum()
    if moved >= _DIFFERENT:
        log.info(
            "a close choice: `cluster_sizes=%r` gives a partition that places %s of the "
            "samples otherwise, with a quality of %.3g against %.3g",
            rival.sizes,
            f"{moved:.0%}",
            rival.quality,
            best.quality,
        )
