"""The clustering estimator."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import dask.array as da
import numpy as np
from sklearn.base import ClusterMixin, clone
from sklearn.utils import ClassifierTags
from sklearn.utils.validation import check_is_fitted

from gnrfm_scale.errors import InputError
from gnrfm_scale.estimators.base import StreamingEstimator, as_input
from gnrfm_scale.io.answers import given_answers
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.pieces import pieces_of
from gnrfm_scale.parameters import AUTO, RULES, THRESHOLDS, Parameters
from gnrfm_scale.pipeline.cluster_job import run_clustering, run_in_place
from gnrfm_scale.pipeline.cluster_table import cluster_table
from gnrfm_scale.pipeline.context import Destination
from gnrfm_scale.pipeline.drawing import draw_samples
from gnrfm_scale.pipeline.mapping import Places
from gnrfm_scale.pipeline.model_jobs import run_merge, run_prediction, run_relabelling, run_split
from gnrfm_scale.pipeline.result import Result
from gnrfm_scale.pipeline.teaching import run_renaming, run_teaching
from gnrfm_scale.pipeline.update import Earlier

Path = str | os.PathLike[str]

_SCORES = ("confidence", "outlier_score", "novelty")
_PER_SAMPLE = ("labels", "second_labels", "leaves", *_SCORES, "embedding")
_BY_CLUSTER = ("linkage", "exemplars", "cluster_means", "top_features", "top_feature_scores")
_BY_TEXT = ("exemplar_texts", "top_words")


class _StoredCount(int):
    """An `n_clusters` that `load` filled in. An update then goes by what the fit was asked for."""


class GNRFMClustering(ClusterMixin, StreamingEstimator):
    """Subspace clustering by GNRFM, streamed over blocks of samples.

    X may be an array, a sparse matrix, a frame, a zarr, dask or xarray array, or a path or URL.
    The work runs on the active `distributed.Client` if there is one, else on threads. Memory does
    not grow with the number of samples, except for the per-sample attributes when `output` is None.
    Whatever is left on "auto" is chosen from the data, without labels.

    Parameters
    ----------
    n_clusters : int or "auto", default=8
        "auto" takes the cut of the landmarks' tree with the most evidence for it, from 1 up.
        With an affinity other than "knn" and "abs-knn" it takes the widest eigengap.
    cluster_sizes : {"auto", "any", "even"}, default="auto"
        "any" lets one cluster be a thousand times another. "even" is for clusters of like size.
        "auto" tries both, and `params_` has its choice. This and the next are for "knn" and
        "abs-knn".
    min_cluster_size : int or "auto", default="auto"
        Smaller groups join a neighbour before all else. "auto" sets no such size.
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
        the sample's total). For many small whole numbers, "auto" takes "log" if the samples share
        most of their counts, as cells do, and else "tfidf".
    metric : {"auto", "cosine", "euclidean"}, default="auto"
        Compare samples by their direction or by their distance.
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
    affinity : {"auto", "knn", "abs-knn", "svd", "sparse", "cosine", "abs-cosine", "paper"}, \
            default="auto"
        How the factors become a graph, and that becomes labels. "knn" links nearest landmarks and
        cuts a tree of them. The last four run k-means on eigenvectors: "svd" and
        "sparse" are the paper's, and "cosine" links nearest neighbours. "abs-" takes x and -x for
        the same. "auto" is "knn" or "abs-knn", or "svd" for a small input with clear subspaces.
        "paper" is "svd" below 10,000 samples and "sparse" from there up.
    n_neighbors : int or "auto", default="auto"
        Links per sample; "auto" is at most 15. Not for "svd". With "knn" it is lowered if rare
        clusters turn up that are too small for it.
    blend : float or "auto", default="auto"
        The weight of a cosine affinity's dense part, which joins the neighbours' islands.
    n_landmarks : int or "auto", default="auto"
        Nodes of the graph. For "knn" and "sparse" they are the means of k-means cells, and else
        random samples. With "knn", "auto" is 12,000 or 8 for each cluster, and fewer for clear
        subspaces.
    n_eigenvectors : int or "auto", default="auto"
        Columns of the embedding. The hierarchy holds at least this many counts for `relabel`.
        "auto" is max(2k, k + 8) for k clusters, and with "knn" at most 64.
    fit_samples : int, None or "auto", default="auto"
        The samples that U is fitted on; V and E are then found for all. "auto" draws about 16,000,
        which stand for all. With a number, `mu_u`, `mu_v`, `ridge` and the landmarks belong to a
        sample of that size. None runs every iteration on all samples, at one read each.
    min_confidence : float, default=0
        Label a sample -1 if its confidence is below this. `predict` and `relabel` use the value
        that is set when they are called, as they do for the next two.
    max_outlier_score : float or None, default=None
        Label a sample -1 if its outlier score is above this.
    max_novelty : float, "auto" or None, default=None
        Label a sample -1 if its novelty is above this. "auto" is a value that hardly any member
        of a cluster reaches.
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
        From 0, and -1 for a sample that is skipped or misses a threshold. This and the next six
        are NumPy arrays, or dask arrays if they are in a result store.
    second_labels_ : array of shape (n_samples,)
        The second-best cluster. -1 for a skipped sample, or if there is only one cluster.
    leaves_ : array of shape (n_samples,)
        The sample's leaf in `linkage_`. -1 for a skipped sample.
    confidence_ : array of shape (n_samples,)
        From 0 on the border between two clusters to 1. With "knn" it is also lower far from the
        cluster's mean or from all landmarks, and in a cluster that other good partitions divide.
        NaN for a skipped sample.
    outlier_score_ : array of shape (n_samples,)
        The norm of the sample's error in E; with `normalize`, as a share of its own norm.
    novelty_ : array of shape (n_samples,)
        The distance from the nearest landmarks, in units of the cluster's own spread. About 1 for
        a typical member. NaN for a skipped sample.
    embedding_ : array of shape (n_samples, n_eigenvectors)
        The leading eigenvectors of the normalized affinity.
    eigenvalues_ : ndarray
        Their eigenvalues, descending.
    linkage_ : ndarray of shape (n_leaves - 1, 4)
        The hierarchy in SciPy's form. A leaf is a small group of similar samples within one fitted
        cluster. The labels are one cut of this tree, and `relabel` gives the others.
    exemplars_ : list of ndarray
        For each cluster, the positions of up to 10 samples, the most typical first: confident,
        near the cluster's centre, and well explained by the model. None is a copy of another.
    cluster_means_ : ndarray of shape (n_clusters_, n_features_in_)
        In the input's units, with the samples that a threshold labels -1. This and the next two
        are absent where clusters × features runs to many millions.
    top_features_ : list of ndarray
        For each cluster, up to 10 features that set it apart: their names if the input has names,
        and else their positions.
    top_feature_scores_ : list of ndarray
        For each of those, the cluster's mean less that of all other samples, in standard
        deviations of the feature, after any `weighting`. The positive ones come first.
    exemplar_texts_, top_words_ : list of ndarray
        With a "text_column" in `input_options`: the exemplars' texts, and up to 10 words or
        phrases that set each cluster apart.
    cluster_names_ : dict
        The name of each cluster that has one, by id. `teach` and `rename` give names.
    n_clusters_ : int
        The number of clusters, given or found. What is by cluster goes by id, so after `merge` it
        has empty places.
    rank_ : int
        The columns of U that are left.
    n_iter_ : int
        The solver's iterations.
    history_ : list of dict
        The rank, beta, residual and seconds of each iteration, and the samples that it covered.
        The last covers all.
    params_ : dict
        The parameters as used. Passing them back repeats the fit with no search. If rare clusters
        raised an automatic count, a few labels and the order of the ids may differ.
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
    >>> model.labels_[model.exemplars_[2]].tolist()
    [2, 2, 2, 2, 2, 2, 2, 2, 2, 2]
    """

    labels_: np.ndarray | da.Array
    second_labels_: np.ndarray | da.Array
    leaves_: np.ndarray | da.Array
    confidence_: np.ndarray | da.Array
    outlier_score_: np.ndarray | da.Array
    novelty_: np.ndarray | da.Array
    embedding_: np.ndarray | da.Array
    eigenvalues_: np.ndarray
    linkage_: np.ndarray
    exemplars_: list[np.ndarray]
    cluster_means_: np.ndarray
    top_features_: list[np.ndarray]
    top_feature_scores_: list[np.ndarray]
    exemplar_texts_: list[np.ndarray]
    top_words_: list[np.ndarray]
    cluster_names_: dict[int, str]
    n_clusters_: int

    def __init__(
        self,
        n_clusters: int | str = Parameters.n_clusters,
        *,
        cluster_sizes: str = Parameters.cluster_sizes,
        min_cluster_size: int | str = Parameters.min_cluster_size,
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
        min_confidence: float = Parameters.min_confidence,
        max_outlier_score: float | None = Parameters.max_outlier_score,
        max_novelty: float | str | None = Parameters.max_novelty,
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

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # scikit-learn's checks read this of any estimator with `predict_proba`.
        tags.classifier_tags = ClassifierTags(multi_class=self.n_clusters != 2)
        return tags

    def fit(self, X: Any, y: None = None, sample_weight: Any = None, batch: Any = None) -> Self:
        """Cluster the samples of X. `y` is there for pipelines and never read.

        A sample of weight w counts as w samples, and one of weight 0 is only labelled. If any
        weight is not a whole number, a light but usual one counts as one sample. No weight is so
        large that it hides the other samples, or so small that its own is lost.

        `batch` has each sample's batch, such as its donor, or is the name of a column of X. Each
        batch's offset within each kind of sample is then taken off.
        """
        del y
        return self._run(X, self._parameters(), sample_weight, batch)

    def partial_fit(
        self, X: Any, y: None = None, sample_weight: Any = None, batch: Any = None
    ) -> Self:
        """Take in more samples, without the earlier ones. On an unfitted estimator this is `fit`.

        The clusters keep their ids. New kinds of sample become new clusters if `n_clusters` is
        "auto" or has been raised. The per-sample attributes and `exemplars_` are then those of X,
        while the means, top features and words cover all samples so far. `cluster_table` says
        what has changed. Of the other parameters, only `missing`, the thresholds and those that
        say where to read, work and write can differ from the fit's.
        """
        if not hasattr(self, "_result"):
            return self.fit(X, y, sample_weight, batch)
        base = Earlier(self._result)
        count = None
        if not isinstance(self.n_clusters, _StoredCount):
            count = RULES["n_clusters"].check("n_clusters", self.n_clusters)
        asked = base.parameters(count, missing=self.missing, **self._thresholds())
        return self._run(X, asked, sample_weight, batch, base)

    def _run(
        self, X: Any, asked: Parameters, weights: Any, batch: Any, base: Earlier | None = None
    ) -> Self:
        options, batch = self._with_batch(batch)
        arguments = as_input(X), asked, options, self._runtime()
        job = partial(run_clustering, *arguments, sample_weight=weights, base=base, batch=batch)
        if self.output is None:
            if self.overwrite or self.resume:
                raise InputError(
                    "`overwrite` and `resume` apply to a result store. Set `output` too."
                )
            return self._adopt(job(None))
        output = self._location(self.output)
        if base and str(output) == str(base.result.location):
            # A loop of `partial_fit` replaces what it wrote itself, but no other result unasked.
            if base.result is not getattr(self, "_written", None):
                Destination(output, self.overwrite).existing()
            run_in_place(job, output, self.resume)
        else:
            job(Destination(output, self.overwrite, self.resume))
        self._written = Result.load(output)
        return self._adopt(self._written)

    def _with_batch(self, batch: Any) -> tuple[ReadOptions, Any]:
        """The options to read with, and the batches unless they are a column's name."""
        options = self._read_options()
        if isinstance(batch, str):
            return replace(options, batch_column=batch), None
        return options, batch

    def predict(self, X: Any, batch: Any = None) -> np.ndarray:
        """The labels of new samples. A batch that the model lacks gets offsets from its samples."""
        return self._predicted(X, batch, "labels")

    def predict_proba(self, X: Any, batch: Any = None) -> np.ndarray:
        """Soft membership, with a column for each cluster's id. It is not calibrated.

        A row adds up to 1 and is largest at the sample's cluster. A skipped sample's is NaN.
        """
        return self._predicted(X, batch, "probabilities")

    def score_samples(self, X: Any, batch: Any = None) -> np.ndarray:
        """The negative of each sample's novelty, so higher is more normal."""
        check_is_fitted(self)
        self._result.model.known_novelty()
        return -self._predicted(X, batch, "novelty")

    def _predicted(self, X: Any, batch: Any, column: str) -> np.ndarray:
        check_is_fitted(self)
        missing = RULES["missing"].check("missing", self.missing)
        options, batch = self._with_batch(batch)
        result = run_prediction(
            self._result,
            as_input(X),
            missing,
            self._thresholds(),
            options=options,
            runtime=self._runtime(),
            only=[column],
            batch=batch,
        )
        return result.columns[column]

    def _thresholds(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in THRESHOLDS}

    def relabel(self, n_clusters: int | str) -> Self:
        """A new fitted estimator, from another cut of `linkage_`. The input is not read.

        The counts nest: each cluster of a larger count lies within one of a smaller count.
        """
        check_is_fitted(self)
        result = run_relabelling(self._result, n_clusters, self._thresholds(), self._runtime())
        return self._other(result, n_clusters)

    def merge(self, clusters: Sequence[int]) -> Self:
        """A new fitted estimator in which these clusters are one, under the lowest of their ids.

        All others keep their ids and samples, so the ids then have gaps. The input is not read.
        """
        check_is_fitted(self)
        return self._edited(run_merge(self._result, list(clusters), self._runtime()))

    def split(self, cluster: int, n_parts: int = 2) -> Self:
        """A new fitted estimator in which this cluster is cut at its highest branches.

        The largest part keeps the id, and the others get new ones. The input is not read.
        """
        check_is_fitted(self)
        return self._edited(run_split(self._result, cluster, n_parts, self._runtime()))

    def sample(self, n: int) -> np.ndarray:
        """The ascending positions of n samples that cover the data. The input is not read.

        Each part of the hierarchy gets its turn, and near-copies come last. A few are typical
        samples, the best ones to `teach` with, and many are a subset with even cluster sizes. On a
        taught model they are unanswered samples where the answers leave most doubt.
        """
        check_is_fitted(self)
        return draw_samples(self._result, n, self._runtime())

    def teach(self, rows: Any, names: Any, *, name_all: bool = False) -> Self:
        """A new fitted estimator in which each name is one cluster. The input is not read.

        Parameters
        ----------
        rows : array of shape (n_answers,)
            Positions in `labels_`. These answers add to earlier ones, and replace those for the
            same samples.
        names : array of shape (n_answers,)
            Each sample's name, taken as text. "", None and NaN are no answer.
        name_all : bool, default=False
            Give every sample one of the names. Otherwise a cluster that holds no answered sample
            stays as it is, with no name.
        """
        check_is_fitted(self)
        answers = given_answers(rows, names, self._result.facts.input.n_samples)
        return self._edited(run_teaching(self._result, answers, name_all, self._runtime()))

    def rename(self, names: Mapping[int, str | None]) -> Self:
        """A new fitted estimator with these names for clusters, by id. None takes a name away.

        Clusters that then have the same name are merged. The input is not read.
        """
        check_is_fitted(self)
        if not hasattr(names, "items"):
            raise InputError("Give the names by id, such as {0: 'cats', 3: 'dogs'}.")
        return self._edited(run_renaming(self._result, dict(names.items()), self._runtime()))

    def cluster_table(self) -> dict[str, list[Any]]:
        """The columns of a table with a row for each cluster, as `pandas.DataFrame` takes them.

        They are id, name, size, share, top_words or top_features, and exemplars. The exemplars are
        given by their ids if the input has ids, and else by their positions. After an update
        there are also added, share_before, share_now and change, which is "new", "rising",
        "falling" or None. With a "by_column" in `input_options`, a count for each value follows.
        """
        check_is_fitted(self)
        return cluster_table(self._result.facts, self._result.clusters, self._result)

    def map(self) -> np.ndarray | da.Array:
        """Two coordinates for each sample of `labels_`, and of its kind. NaN for a skipped one.

        Near samples lie close together. The sizes of groups and the gaps between them mean little.
        """
        check_is_fitted(self)
        places = Places(self._result, self._runtime().memory_limit)
        if isinstance(self.labels_, np.ndarray):
            return places[:]
        length = pieces_of(places.columns["labels"])[0].stop
        return da.from_array(places, (length, 2), name=False, meta=np.empty((0, 0), "f4"))

    def _edited(self, result: Result) -> Self:
        count = result.model.partition.n_in_use
        if isinstance(self.n_clusters, _StoredCount):
            count = _StoredCount(count)
        return self._other(result, AUTO if self.n_clusters == AUTO else count)

    def _other(self, result: Result, n_clusters: int | str) -> Self:
        unstored = {"output": None, "overwrite": False, "resume": False}
        return clone(self).set_params(n_clusters=n_clusters, **unstored)._adopt(result)

    def save(self, path: Path, *, overwrite: bool = False) -> None:
        """Write the result and the model as the `cluster` command does. Nothing is pickled."""
        check_is_fitted(self)
        destination = Destination(self._location(path), overwrite)
        run_relabelling(self._result, None, {}, self._runtime(), destination)

    @classmethod
    def load(cls, path: Path, *, storage_options: dict[str, Any] | None = None) -> Self:
        """The fitted estimator in a result store."""
        result = Result.load(Location.of(path, storage_options))
        parameters = result.facts.parameters.as_dict()
        if result.asked.n_clusters == AUTO:
            parameters["n_clusters"] = _StoredCount(parameters["n_clusters"])
        return cls(**parameters, storage_options=storage_options)._adopt(result)

    def _adopt(self, result: Result) -> Self:
        self._result = result
        self._adopt_facts(result.facts)
        self.n_clusters_ = result.model.partition.n_in_use
        self.cluster_names_ = dict(result.model.naming.names)
        self.eigenvalues_ = result.model.eigenmap.eigenvalues
        for name in _PER_SAMPLE + _BY_CLUSTER + _BY_TEXT:
            self.__dict__.pop(f"{name}_", None)
        found = {name: _array(it) for name, it in result.columns.items() if name in _PER_SAMPLE}
        for name, value in (found | _by_cluster(result.clusters)).items():
            setattr(self, f"{name}_", value)
        return self

    if not TYPE_CHECKING:  # a type checker would take every misspelt name for an attribute

        def __getattr__(self, name: str) -> Any:
            """Says why a fitted attribute is absent."""
            result = vars(self).get("_result")
            if result and name.endswith("_") and name[:-1] in _PER_SAMPLE + _BY_CLUSTER:
                why = result.why_undescribed(name[:-1] in _BY_CLUSTER)
                raise AttributeError(f"This result has no `{name}`: {why}")
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")


def _by_cluster(arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """Padded tables become lists of rows."""

    def rows(name: str, padded: str) -> list[np.ndarray]:
        values = arrays[name].astype(object) if arrays[name].dtype.kind == "T" else arrays[name]
        return [row[at >= 0] for row, at in zip(values, arrays[padded], strict=True)]

    found: dict[str, Any] = {it: arrays[it] for it in ("linkage", "cluster_means") if it in arrays}
    if "exemplars" in arrays:
        found["exemplars"] = rows("exemplars", "exemplars")
    if "top_features" in arrays:
        named = "top_feature_names" if "top_feature_names" in arrays else "top_features"
        found["top_features"] = rows(named, "top_features")
        found["top_feature_scores"] = rows("top_feature_scores", "top_features")
    if "top_words" in arrays:
        # After an update, the texts of earlier exemplars follow those that have a position.
        texts = arrays["exemplar_texts"].astype(object)
        is_there = (arrays["exemplars"] >= 0) | (texts != "")
        found["exemplar_texts"] = [row[at] for row, at in zip(texts, is_there, strict=True)]
        found["top_words"] = [row[row != ""].astype(object) for row in arrays["top_words"]]
    return found


def _array(column: Any) -> np.ndarray | da.Array:
    return column if isinstance(column, np.ndarray) else da.from_zarr(column)
