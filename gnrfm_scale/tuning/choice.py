"""Fill in the parameters that were left on "auto"."""

from dataclasses import replace

import numpy as np

from gnrfm_scale.engine.runner import Engine
from gnrfm_scale.parameters import AUTO, Parameters
from gnrfm_scale.solver.prepare import Preparation
from gnrfm_scale.solver.spectrum import Spectrum
from gnrfm_scale.tuning.limits import limits_of


def choose(
    engine: Engine,
    parameters: Parameters,
    prepare: Preparation,
    spectrum: Spectrum,
    clustering: bool,
) -> tuple[Parameters, str]:
    """The parameters with no "auto" left for the solver or the affinity, and the reason."""
    n, m = engine.source.n_samples, engine.source.n_features
    limits = limits_of(parameters, n, m)
    sigma = spectrum.values
    level = sigma[min(60, int(0.6 * len(sigma)))]
    beta = parameters.beta
    if beta == AUTO:
        beta = 16.0 if prepare.normalize else 16 / np.sqrt(spectrum.energy / n)
    cut = 0.5 * level
    values = {
        "beta": beta,
        "mu_u": beta * cut / 2,
        "mu_v": beta * cut**2,
        "ridge": level**2,
        "max_rank": min(limits.rank, 64),
        "affinity": "svd",
        "n_landmarks": limits.landmarks,
    }
    if clustering and parameters.affinity == "sparse":
        values["n_neighbors"] = 10
    given = parameters.as_dict()
    return replace(
        parameters, **{k: v for k, v in values.items() if given[k] == AUTO}
    ), "from the spectrum"


def with_graph_defaults(parameters: Parameters, n_samples: int) -> Parameters:
    return replace(
        parameters,
        n_landmarks=min(n_samples, 4000),
        n_neighbors=AUTO if parameters.affinity == "svd" else 10,
    )
