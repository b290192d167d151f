"""Run one method on one labelled data set. A method sees the number of classes, never the labels.

Times are CPU seconds from X to the factors, without the affinity and the normalized cut.
"""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from gnrfm_scale import GNRFM, GNRFMClustering
from gnrfm_scale.errors import InputError
from gnrfm_scale.metrics import score
from paper.absolute_affinity import segment_absolute
from paper.baselines.closed_form import closed_form
from paper.baselines.hmfalm import hmfalm
from paper.baselines.irls import irls
from paper.baselines.ladmap import ladmap
from paper.baselines.limits import Limits
from paper.baselines.lrr import Representation
from paper.baselines.segmentation import segment
from paper.cases import SIZES, SYNTHETIC, Setting
from paper.cells import DEFAULTS, Fit
from paper.datasets import Labelled

BASELINES = {
    "HMFALM": hmfalm,
    "LADMAP": ladmap,
    "IRLS": irls,
    "closed-form": lambda X, _mu, limits: closed_form(X, limits=limits),
}
METHODS = [*BASELINES, "AALM", DEFAULTS]


def run_method(method: str, data: Labelled, setting: Setting, limits: Limits) -> Fit:
    """The time limit binds the baselines only."""
    if method in BASELINES:
        began = time.process_time()
        Z = BASELINES[method](data.X, setting.mu, limits=limits)
        return _segmented(data, Z, time.process_time() - began, setting, limits)
    warm_up()
    if method == DEFAULTS:
        return _run_ours(data, {})
    if setting.affinity == "svd":
        parameters = _as_in_paper(setting, data.X) | {"ridge": 0, "affinity": "svd"}
        return _run_ours(data, parameters)
    return _segmented(data, *aalm_representation(data.X, setting), setting, limits)


def aalm_representation(X: np.ndarray, setting: Setting) -> tuple[Representation, float]:
    """Z = X⁺UV, and the solver's CPU seconds."""
    with _solver_clock() as readings:
        model = GNRFM(**_as_in_paper(setting, X)).fit(X)
    P = np.linalg.lstsq(X.T, model.components_.T)[0]
    return Representation(P, model.transform(X).T, model.n_iter_, _converged(model)), readings[-1]


@cache
def warm_up() -> None:
    """Compile the solver's kernels off the clock."""
    aalm_representation(SIZES[0].source(noise=0.05, seed=0).draw().X, SYNTHETIC[0])


def _as_in_paper(setting: Setting, X: np.ndarray) -> dict[str, Any]:
    # A single block runs on a single thread, as the baselines do.
    return setting.solver_parameters() | {"block_size": len(X)}


def _converged(model: GNRFM | GNRFMClustering) -> bool:
    return model.history_[-1]["residual"] < model.tol


def _segmented(
    data: Labelled, Z: Representation, seconds: float, setting: Setting, limits: Limits
) -> Fit:
    if len(Z.V) == 0:
        raise InputError(f"Z is zero at μ = {setting.mu}.")
    if setting.affinity == "svd":
        labels = segment(Z.P, Z.V, data.n_classes)
    else:
        labels = segment_absolute(Z.P, Z.V, data.n_classes, limits)
    return _scored(data, labels, seconds, Z.n_iter, len(Z.V), Z.converged)


def _run_ours(data: Labelled, parameters: dict[str, Any]) -> Fit:
    with _solver_clock() as readings:
        model = GNRFMClustering(data.n_classes, **parameters).fit(data.X)
    return _scored(data, model.labels_, readings[-1], model.n_iter_, model.rank_, _converged(model))


def _scored(
    data: Labelled, labels: np.ndarray, seconds: float, n_iter: int, rank: int, converged: bool
) -> Fit:
    scores = score(data.labels, labels)
    return Fit(seconds, n_iter, 100 * scores.accuracy, scores.nmi, len(labels), rank, converged)


@contextmanager
def _solver_clock() -> Iterator[list[float]]:
    """The CPU time at which the log reports the solver done. A fit records wall time only."""
    log, readings, began = logging.getLogger("gnrfm_scale"), [], time.process_time()

    def read_clock(record: logging.LogRecord) -> bool:
        if record.getMessage().startswith("solver: done"):
            readings.append(time.process_time() - began)
        return True

    level = log.level
    log.setLevel(logging.INFO)
    log.addFilter(read_clock)
    try:
        yield readings
    finally:
        log.removeFilter(read_clock)
        log.setLevel(level)
