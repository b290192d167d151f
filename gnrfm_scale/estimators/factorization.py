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

    This is the factorization that `GNRFMClustering` starts from. It takes the same inputs and is
    streamed in the same way. In the formula, as in the paper, samples are columns; every method
    takes and returns them as rows.

    Parameters
    ----------
    mu_u, mu_v : float or "auto", default="auto"
        The weights of ‖U‖₂,₁ and of ½‖V‖². Higher ones give a lower rank. "auto" takes them from
        the singular values of X.
    max_rank : int, None or "auto", default="auto"
        The rank to start from, which can only fall. None is the full rank.
    normalize : bool, default=True
        Factorize the samples at unit norm. The outputs have their norms put back.
    center : bool or "auto", default="auto"
        Factorize the features less their means. "auto" does so with `standardize`, and with
        `normalize` when all samples point nearly one way.
    standardize : bool, default=False
        Factorize the features at unit variance.
    missing : {"raise", "skip"}, default="raise"
        Refuse samples with NaN or infinity, or leave them out of the fit and give them NaN.
    init : {"scaled", "orthonormal"}, default="scaled"
        The SVD start: U carries the singular values, or has orthonormal columns.
    beta : float or "auto", default="auto"
        The penalty of the first iteration. "auto" follows the data's scale.
    beta_schedule : {"geometric", "adaptive"}, default="geometric"
        The penalty doubles in every iteration, or grows only when the residual falls slowly.
    tol : float, default=1e-3
        The residual, relative to ‖X‖, at which to stop.
    max_iter : int, default=100
        Stop after this many iterations, with a ConvergenceWarning.
    inner_iter : int or "converge", default=1
        Passes that update U and V in each iteration: 1 for AALM, more for ALM.
    drop_columns : bool, default=True
        False keeps the columns of U that became zero, as rows of `components_`.
    random_state : int, RandomState or None, default=0
        Seeds the randomized SVD of wide data.
    memory_limit : str, int or None, default=None
        Such as "2GB". By default half of the machine's memory.
    block_size : int or None, default=None
        How many samples one task reads. By default it follows from `memory_limit`.
    scratch : path, URL or None, default=None
        Where temporary files go. By default the system's temporary folder.
    input_options : dict or None, default=None
        What the input does not say about itself, such as ``{"key": "X"}``.
    storage_options : dict or None, default=None
        Passed to fsspec for URLs.

    Attributes
    ----------
    components_ : ndarray of shape (rank_, n_features)
        Uᵀ.
    rank_ : int
        The non-zero columns of U.
    n_iter_ : int
        How many iterations ran.
    history_ : list of dict
        One for each iteration, with its rank, beta, residual, seconds and samples.
    params_ : dict
        The parameters, with values in place of "auto".
    n_features_in_ : int
        The width of the input to `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The input's column names, if it has any.

    See Also
    --------
    GNRFMClustering : Clusters from these factors.

    Examples
    --------
    Samples of rank 4, of which one is replaced by noise:

    >>> import numpy as np
    >>> from gnrfm_scale import GNRFM
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(500, 4)) @ rng.normal(size=(4, 30))
    >>> X[7] = rng.normal(size=30)
    >>> model = GNRFM(max_rank=4).fit(X)
    >>> model.transform(X).shape
    (500, 4)
    >>> denoised, errors = model.decompose(X)
    >>> int(np.linalg.norm(errors.compute(), axis=1).argmax())
    7
    """

    components_: np.ndarray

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
        parameters = self._parameters()
        options = self._read_options()
        runtime = self._runtime()
        self._factored = run_factorization(as_input(X), parameters, options, runtime)
        self._adopt_facts(self._factored.facts)
        self.components_ = self._factored.steps[-1].U.T
        self._n_features_out = len(self.components_)
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Vᵀ, (n_samples, rank_). On the training data these are the fit's own values."""
        check_is_fitted(self)
        missing = RULES["missing"].check("missing", self.missing)
        options = self._read_options()
        runtime = self._runtime()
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
