"""What the solver adds: the same fit on a truncated SVD."""

from dataclasses import replace
from unittest.mock import patch

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.pipeline import features
from gnrfm_scale.solver.updates import start


def without_solver(fitted, X):
    """Labels by the fit's own parameters and stages, with the SVD's factors for the solver's.

    The solver still runs, but only the rank that it ends with is used.
    """
    encoder_of = features.encoder_of

    def on_svd(survey, settings, prepare, spectrum, factors):
        if settings.affinity.paired:
            raise ValueError("This affinity also reads the solver's V.")
        U, V_gram = start(spectrum, factors.U.shape[1], "scaled")
        return encoder_of(survey, settings, prepare, spectrum, replace(factors, U=U, V_gram=V_gram))

    with patch.object(features, "encoder_of", on_svd):
        return GNRFMClustering(**fitted.params_).fit_predict(X)
