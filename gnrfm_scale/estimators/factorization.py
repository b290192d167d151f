"""The factorization as a transformer."""

import os
from typing import Any, Self

import dask.array as da
import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_array, check_is_fitted

from gnrfm_scale.errors import InputError
from gnrfm_scale.estimators.base import StreamingEstimator, as_input
from gnrfm_scale.parameters import RULES, Parameters
from gnrfm_scale.pipeline.factor_jobs import lazy_parts, run_factorization, run_transform


class GNRFM(ClassNamePrefixFeaturesOutMixin, TransformerMixin, StreamingEstimator):
    """X = UV + E with few columns in U and few non-zero samples in E.

    It takes the inputs of `GNRFMClustering`, and the parameters that concern the solver.

    Attributes
    ----------
    components_ : (rank_, n_features)
        Uᵀ.
    rank_, n_iter_, params_, history_
        As for `GNRFMClustering`.
    """

    def __init__(
        self,
        *,
        mu_u: float | str = Parameters.mu_u,
        mu_v: float | str = Parameters.mu_v,
        max_rank: int | str | None = Parameters.max_rank,
        normalize: bool = Parameters.normalize,
        center: bool | str = Parameters.center,
        standardize: bool = Parameters.standardize,
        missing: str = Parameters.missing,
        init: str = Parameters.init,
        beta: float | str = Parameters.beta,
        beta_schedule: str = Parameters.beta_schedule,
        tol: float = Parameters.tol,
        max_iter: int = Parameters.max_iter,
        inner_iter: int | str = Parameters.inner_iter,
        drop_columns: bool = Parameters.drop_columns,
        random_state: int | np.random.RandomState | None = Parameters.random_state,
        memory_limit: str | int | None = None,
        block_size: int | None = None,
        scratch: str | os.PathLike[str] | None = None,
        input_options: dict[str, Any] | None = None,
        storage_options: dict[str, Any] | None = None,
    ) -> None:
        self._store_parameters(locals())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def fit(self, X: Any, y: None = None) -> Self:
        """Find U. `y` is there for pipelines and never read."""
        del y
        parameters, options, runtime = self._parameters(), self._read_options(), self._runtime()
        self._factored = run_factorization(as_input(X), parameters, options, runtime)
        self._adopt_attributes(self._factored.attributes)
        self.components_ = self._factored.steps[-1].U.T
        self._n_features_out = len(self.components_)
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Vᵀ, (n_samples, rank_). On the training data these are the fit's own values."""
        check_is_fitted(self)
        missing = RULES["missing"].check("missing", self.missing)
        options, runtime = self._read_options(), self._runtime()
        return run_transform(self._factored, as_input(X), missing, options, runtime)

    def inverse_transform(self, X: Any) -> np.ndarray:
        """The denoised samples that these codes stand for."""
        check_is_fitted(self)
        codes = check_array(X, ensure_all_finite="allow-nan")
        if codes.shape[1] != len(self.components_):
            raise InputError(f"Codes have {len(self.components_)} columns, not {codes.shape[1]}.")
        return self._factored.samples(codes)

    def decompose(self, X: Any) -> tuple[da.Array, da.Array]:
        """UV and E as lazy (n_samples, n_features) arrays in X's units. They add up to X.

        A sample with a missing value comes out as NaN in both.
        """
        check_is_fitted(self)
        return lazy_parts(self._factored, as_input(X), self._read_options(), self._runtime())
