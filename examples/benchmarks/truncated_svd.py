"""What the solver adds: the same fit on a truncated SVD."""

from unittest.mock import patch

from gnrfm_scale import GNRFMClustering
from gnrfm_scale.affinity.representation import make_encoder
from gnrfm_scale.solver.updates import start


def without_solver(fitted, X):
    """Labels by the fit's own parameters and stages, with the SVD's factors for the solver's.

    The solver still runs, but only the rank that it ends with is used.
    """

    def from_svd(spectrum, U, _V_gram, ridge, paired, dtype):
        if paired:
            raise ValueError("This affinity also reads the solver's V.")
        return make_encoder(spectrum, *start(spectrum, U.shape[1], "scaled"), ridge, paired, dtype)

    with patch("gnrfm_scale.pipeline.encoders.make_encoder", side_effect=from_svd) as replaced:
        labels = GNRFMClustering(**fitted.params_).fit_predict(X)
    replaced.assert_called()
    return labels
