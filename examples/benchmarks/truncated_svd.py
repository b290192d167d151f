"""What the solver adds: the same fit on a truncated SVD."""

from dataclasses import replace
from unittest.mock import patch

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.pipeline.encoders import Encoders
from gnrfm_scale.solver.updates import start


def without_solver(fitted, X):
    """Labels by the fit's own parameters and stages, with the SVD's factors for the solver's.

    The solver still runs, but only the rank that it ends with is used.
    """

    def on_svd(method):
        def replaced(encoders, factors, *more):
            if encoders.paired:
                raise ValueError("This affinity also reads the solver's V.")
            U, V_gram = start(encoders.spectrum, factors.U.shape[1], "scaled")
            return method(encoders, replace(factors, U=U, V_gram=V_gram), *more)

        return replaced

    with patch.multiple(Encoders, main=on_svd(Encoders.main)):
        return GNRFMClustering(**fitted.params_).fit_predict(X)
