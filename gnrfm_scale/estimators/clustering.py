"""The clustering estimator."""

import os
from typing import Any, Self

import dask.array as da
import numpy as np
from sklearn.base import ClusterMixin, clone
from sklearn.utils.validation import check_is_fitted

from gnrfm_scale.errors import InputError
from gnrfm_scale.estimators.base import StreamingEstimator, as_input
from gnrfm_scale.io.location import Location
from gnrfm_scale.parameters import RULES, Parameters, upgraded
from gnrfm_scale.pipeline.cluster_job import run_clustering
from gnrfm_scale.pipeline.context import Destination
from gnrfm_scale.pipeline.model_jobs import run_prediction, run_relabelling
from gnrfm_scale.pipeline.result import Result

Path = str | os.PathLike[str]


class GNRFMClustering(ClusterMixin, StreamingEstimator):
    """Subspace clustering by GNRFM, streamed over blocks of samples.

    X may be an array, a sparse matrix, a frame, a zarr, dask or xarray array, or a path or URL.
    The work runs on the active `distributed.Client` if there is one, else on threads. Memory does
    not grow with the number of samples, except for the per-sample attributes when `output` is None.
    Whatever is left on "auto" is chosen from the data, without labels.

    Parameters
    ----------
    n_clusters : int or "auto", default=8
        "auto" takes the widest eigengap, which is reliable only where that gap is clear.
    mu_u : float or "auto", default="auto"
        The weight of ‖U‖₂,₁. Higher drops more columns of U.
    mu_v : float or "auto", default="auto"
        The weight of ½‖V‖².
    max_rank : int, None or "auto", default="auto"
        Columns of U at the start. None is min(n_samples, n_features); "auto" is at most 300.
    ridge : float or "auto", default="auto"
        λ in the pseudo-inverse Xᵀ(XXᵀ + λI)⁻¹. Directions whose squared singular value is above
        it are whitened, and those below it fade.
    weighting : {"auto", "none", "log", "tfidf"}, default="auto"
        For raw counts, before all else. "tfidf" is (1 + ln c)·idf, and "log" is ln(1 + 10⁴·c over
        the sample's total). "auto" takes "tfidf" for many small whole numbers that are mostly zero.
    normalize : bool, default=True
        Scale each sample to unit norm.
    center : bool or "auto", default="auto"
        Subtract each feature's mean first. "auto" does so with `standardize`, and with `normalize`
        when the mean holds nearly all of the data's energy.
    standardize : bool, default=False
        Divide each feature by its standard deviation first, for columns in different units.
    missing : {"raise", "skip"}, default="raise"
        Refuse samples with NaN or infinity, or leave them out of the fit and label them -1.
    init : {"scaled", "orthonormal"}, default="scaled"
        Whether U or V carries the singular values of the SVD start.
    beta : float or "auto", default="auto"
        The first penalty. "auto" is 16 over the samples' root-mean-square norm.
    beta_schedule : {"geometric", "adaptive"}, default="geometric"
        Double the penalty in every iteration, or follow step 3 of the paper's Algorithm 2.
    tol : float, default=1e-3
        Stop when ‖UV + E − X‖ < tol·‖X‖.
    max_iter : int, default=100
        The most iterations. Reaching it gives a ConvergenceWarning.
    inner_iter : int or "converge", default=1
        Updates of U and V per iteration, at one pass each. 1 is AALM, and more is ALM.
    drop_columns : bool, default=True
        Delete the zero columns of U. This changes only the cost.
    affinity : {"auto", "svd", "sparse", "cosine", "abs-cosine"}, default="auto"
        How the factors become a graph. "svd" and "sparse" are the paper's. The other two link
        nearest neighbours, and "abs-cosine" takes x and -x for the same.
    n_neighbors : int or "auto", default="auto"
        Links per sample; "auto" is at most 10. Not for "svd".
    blend : float or "auto", default="auto"
        The weight of a cosine affinity's dense part, which joins the neighbours' islands.
    n_landmarks : int or "auto", default="auto"
        Samples in the eigenproblem. The smallest cluster should hold 10 or more of them.
    n_eigenvectors : int or "auto", default="auto"
        Columns of the embedding, and so the most clusters that `relabel` can give. "auto" is
        max(2k, k + 8) for k clusters.
    fit_samples : int, None or "auto", default="auto"
        The samples that U is fitted on; V and E are then found for all. "auto" draws about 16,000,
        which stand for all. With a number, `mu_u`, `mu_v`, `ridge` and the landmarks belong to a
        sample of that size. None runs every iteration on all samples, at one read each.
    random_state : int, RandomState or None, default=0
        Seeds every random choice.
    memory_limit : str, int or None, default=None
        Memory for the job, such as "2GB". None is half of the machine's.
    block_size : int or None, default=None
        Samples per block. None follows from the memory limit.
    scratch : path, URL or None, default=None
        A folder for temporary files. None is beside `output`, or else the system's.
    output : path, URL or None, default=None
        A result store to write, as the `cluster` command does. Such a fit can be resumed.
    overwrite : bool, default=False
        Replace an earlier result at `output`. Nothing else is ever replaced.
    resume : bool, default=False
        Go on with a stopped fit into `output`, if there is one.
    input_options : dict or None, default=None
        How to read the input, such as ``{"key": "X"}`` or ``{"samples_axis": "columns"}``.
    storage_options : dict or None, default=None
        fsspec's options for URLs.

    Attributes
    ----------
    labels_ : array of shape (n_samples,)
        From 0, and -1 for a skipped sample. This and the next three are NumPy arrays, or dask
        arrays if they are in a result store.
    confidence_ : array of shape (n_samples,)
        From 0 on the border between two clusters to 1. NaN for a skipped sample.
    outlier_score_ : array of shape (n_samples,)
        The norm of the sample's error in E; with `normalize`, as a share of its own norm.
    embedding_ : array of shape (n_samples, n_eigenvectors)
        The leading eigenvectors of the normalized affinity.
    eigenvalues_ : ndarray
        Their eigenvalues, descending.
    n_clusters_ : int
        The number of clusters, given or found.
    rank_ : int
        The columns of U that are left.
    n_iter_ : int
        The solver's iterations.
    history_ : list of dict
        The rank, beta, residual and seconds of each iteration, and the samples that it covered.
        The last covers all.
    params_ : dict
        The parameters as used. Passing them back repeats the fit with no search.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names. Only if the input has names.

    See Also
    --------
    GNRFM : The factorization alone.

    Examples
    --------
    Three planes in 30 dimensions, with 100 samples in each:

    >>> import numpy as np
    >>> from gnrfm_scale import GNRFMClustering
    >>> rng = np.random.default_rng(0)
    >>> X = np.vstack([rng.normal(size=(100, 2)) @ rng.normal(size=(2, 30)) for _ in range(3)])
    >>> model = GNRFMClustering(3).fit(X)
    >>> np.bincount(model.labels_).tolist()
    [100, 100, 100]
    >>> bool((model.predict(X[:100]) == model.labels_[0]).all())
    True
    """

    labels_: np.ndarray | da.Array
    confidence_: np.ndarray | da.Array
    outlier_score_: np.ndarray | da.Array
    embedding_: np.ndarray | da.Array
    eigenvalues_: np.ndarray
    n_clusters_: int

    def __init__(
        self,
        n_clusters: int | str = Parameters.n_clusters,
        *,
        mu_u: float | str = Parameters.mu_u,
        mu_v: float | str = Parameters.mu_v,
        max_rank: int | str | None = Parameters.max_rank,
        ridge: float | str = Parameters.ridge,
        weighting: str = Parameters.weighting,
        metric: str = Parameters.metric,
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
        affinity: str = Parameters.affinity,
        n_neighbors: int | str = Parameters.n_neighbors,
        blend: float | str = Parameters.blend,
        n_landmarks: int | str = Parameters.n_landmarks,
        n_eigenvectors: int | str = Parameters.n_eigenvectors,
        fit_samples: int | str | None = Parameters.fit_samples,
        random_state: int | np.random.RandomState | None = Parameters.random_state,
        memory_limit: str | int | None = None,
        block_size: int | None = None,
        scratch: Path | None = None,
        output: Path | None = None,
        overwrite: bool = False,
        resume: bool = False,
        input_options: dict[str, Any] | None = None,
        storage_options: dict[str, Any] | None = None,
    ) -> None:
        self._store_parameters(locals())

    output: Path | None
    overwrite: bool
    resume: bool

    def fit(self, X: Any, y: None = None) -> Self:
        """Cluster the samples of X. `y` is there for pipelines and never read."""
        del y
        destination = None
        if self.output is not None:
            destination = Destination(self._location(self.output), self.overwrite, self.resume)
        elif self.overwrite or self.resume:
            raise InputError("`overwrite` and `resume` apply to a result store. Set `output` too.")
        parameters, options, runtime = self._parameters(), self._read_options(), self._runtime()
        result = run_clustering(as_input(X), parameters, options, runtime, destination)
        return self._adopt(Result.load(destination.location) if destination else result)

    def predict(self, X: Any) -> np.ndarray:
        """The labels of new samples."""
        check_is_fitted(self)
        missing = RULES["missing"].check("missing", self.missing)
        options, runtime = self._read_options(), self._runtime()
        return run_prediction(self._result, as_input(X), missing, options, runtime).columns[
            "labels"
        ]

    def relabel(self, n_clusters: int | str) -> Self:
        """A new fitted estimator with another number of clusters. The solver does not run."""
        check_is_fitted(self)
        result = run_relabelling(self._result, n_clusters, self._runtime())
        other = clone(self).set_params(
            n_clusters=n_clusters, output=None, overwrite=False, resume=False
        )
        return other._adopt(result)

    def save(self, path: Path, *, overwrite: bool = False) -> None:
        """Write the result and the model as the `cluster` command does. Nothing is pickled."""
        check_is_fitted(self)
        destination = Destination(self._location(path), overwrite)
        run_relabelling(self._result, None, self._runtime(), destination)

    @classmethod
    def load(cls, path: Path, *, storage_options: dict[str, Any] | None = None) -> Self:
        """The fitted estimator in a result store."""
        result = Result.load(Location.of(path, storage_options))
        parameters = upgraded(result.attributes["parameters"])
        return cls(**parameters, storage_options=storage_options)._adopt(result)

    def _adopt(self, result: Result) -> Self:
        self._result = result
        self._adopt_attributes(result.attributes)
        self.n_clusters_ = result.model.n_clusters
        self.eigenvalues_ = result.model.eigenmap.eigenvalues
        self.labels_, self.confidence_, self.outlier_score_, self.embedding_ = (
            _array(result.columns[name])
            for name in ("labels", "confidence", "outlier_score", "embedding")
        )
        return self


def _array(column: Any) -> np.ndarray | da.Array:
    return column if isinstance(column, np.ndarray) else da.from_zarr(column)
