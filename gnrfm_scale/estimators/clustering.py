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

    Parameters
    ----------
    n_clusters : int or "auto"
    mu_u, mu_v, max_rank, ridge, affinity, ...
        See docs/parameters.md. Those left on "auto" are chosen from the data, without labels.
    memory_limit, block_size, scratch
        Memory for the job, such as "2GB"; samples per block; and a folder for temporary files.
    output, overwrite, resume
        A result store to write, as the `cluster` command does, and its two flags.
    input_options, storage_options : dict
        How to read a path, such as ``{"key": "X"}``; and fsspec options for URLs.

    Attributes
    ----------
    labels_, confidence_, outlier_score_ : (n_samples,)
    embedding_ : (n_samples, n_eigenvectors)
        These four are NumPy arrays, or dask arrays if they are in a result store.
    eigenvalues_ : of the normalized affinity, descending
    n_clusters_, rank_, n_iter_ : int
    params_ : dict
        The parameters as used. Passing them back repeats the fit with no search.
    history_ : list of dict
        The rank, beta, residual and seconds of each iteration.
    """

    def __init__(
        self,
        n_clusters: int | str = Parameters.n_clusters,
        *,
        mu_u: float | str = Parameters.mu_u,
        mu_v: float | str = Parameters.mu_v,
        max_rank: int | str | None = Parameters.max_rank,
        ridge: float | str = Parameters.ridge,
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
        fit_samples: int | None = Parameters.fit_samples,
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


def _array(column: Any) -> Any:
    return column if isinstance(column, np.ndarray) else da.from_zarr(column)
