"""Fill in the parameters that were left on "auto"."""

import json
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gnrfm_scale.affinity.landmarks import distinct, require_some
from gnrfm_scale.affinity.svd import DENSE_SAMPLES
from gnrfm_scale.engine.runner import Block, Engine, Sums
from gnrfm_scale.engine.sampling import Sample
from gnrfm_scale.parameters import AUTO, Parameters
from gnrfm_scale.solver.prepare import Preparation
from gnrfm_scale.solver.spectrum import Spectrum
from gnrfm_scale.tuning.levels import N_LEVELS, smooth_levels, step_level
from gnrfm_scale.tuning.limits import DENSE_LANDMARKS, Limits, limits_of
from gnrfm_scale.tuning.search import Search, neighbors_for

# For unit-norm samples. The residual is at most 2/β, so doubling meets tol = 1e-3 by iteration 8.
_FIRST_BETA = 16.0


def choose(
    engine: Engine,
    parameters: Parameters,
    prepare: Preparation,
    spectrum: Spectrum,
    clustering: bool,
) -> tuple[Parameters, str]:
    """The parameters with the solver's and the affinity's settled, and the reason."""
    n, m = engine.source.n_samples, engine.source.n_features
    limits = limits_of(parameters, n, m)
    typical_norm = 1.0 if prepare.normalize else np.sqrt(spectrum.energy / n)
    parameters = _filled(parameters, {"beta": _FIRST_BETA / typical_norm})
    if not clustering:
        level = step_level(spectrum.values, m, 2, min(limits.rank, n // 4))
        level = level or smooth_levels(spectrum.values, 2, limits.rank)[N_LEVELS // 2]
        return _filled(parameters, level.parameters(parameters.beta)), "from the spectrum"
    open_ = ["mu_u", "mu_v", "ridge", "max_rank", "affinity"]
    if parameters.affinity not in ("svd", "sparse"):
        open_ += ["n_neighbors", "blend"]
    reason = "it was given, as were the solver's weights"
    if any(getattr(parameters, name) == AUTO for name in open_):
        search = partial(_search, engine, parameters, prepare, spectrum, limits)
        record = engine.remember("choice", search)
        reason = str(record["reason"])
        if parameters.affinity != AUTO:
            reason = f"it was given; for the rest, {reason}"
        parameters = _filled(parameters, json.loads(str(record["values"])))
    return with_graph_defaults(parameters, n), reason


def with_graph_defaults(parameters: Parameters, n_samples: int) -> Parameters:
    """Settle what needs no search, once the affinity is known."""
    count = limits_of(parameters, n_samples, 1).landmarks
    values = {"n_landmarks": min(count, DENSE_SAMPLES) if parameters.affinity == "svd" else count}
    if parameters.affinity == "sparse":
        known = 2 if parameters.n_clusters == AUTO else parameters.n_clusters
        values["n_neighbors"] = neighbors_for(count, known)
    return _filled(parameters, values)


def _search(
    engine: Engine, given: Parameters, prepare: Preparation, spectrum: Spectrum, limits: Limits
) -> dict[str, str]:
    n, m = engine.source.n_samples, engine.source.n_features
    sample = Sample(n, min(limits.landmarks, DENSE_LANDMARKS), given.random_state, "landmarks")
    directions = spectrum.vectors[:, : limits.rank].astype(prepare.dtype)
    parts = engine.sum("sample", partial(_coordinates, sample, prepare, directions))["rows"]
    landmarks = distinct(require_some(np.concatenate(parts)))
    found = Search(landmarks, spectrum.values, n, m, limits, given).run()
    values = found.level.parameters(given.beta)
    if found.use_svd:
        values["affinity"] = "svd"
    elif given.affinity not in ("svd", "sparse"):
        values["affinity"] = "cosine" if found.graph.signed else "abs-cosine"
        values["n_neighbors"] = found.graph.n_neighbors
        values["blend"] = found.graph.blend if limits.landmarks <= DENSE_LANDMARKS else 0
    return {"values": json.dumps(values), "reason": found.reason}


def _coordinates(
    sample: Sample, prepare: Preparation, directions: np.ndarray, block: Block
) -> Sums:
    offsets = sample.positions(block.start, block.stop) - block.start
    return {"rows": [prepare(block.read()[offsets]) @ directions] if len(offsets) else []}


def _filled(parameters: Parameters, values: dict[str, Any]) -> Parameters:
    unset = {name: value for name, value in values.items() if getattr(parameters, name) == AUTO}
    return replace(parameters, **unset)
