"""What the two estimators share: turning their parameters into a job's."""

import os
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import check_array, check_random_state

from gnrfm_scale.engine.connection import active_client
from gnrfm_scale.io.location import Location
from gnrfm_scale.io.options import ReadOptions
from gnrfm_scale.io.readers.in_memory import is_read_in_place
from gnrfm_scale.io.readers.tables.kinds import is_table
from gnrfm_scale.io.source import Source
from gnrfm_scale.parameters import BLOCK_SIZE, RULES, Parameters
from gnrfm_scale.pipeline.context import Runtime
from gnrfm_scale.pipeline.facts import RunFacts
from gnrfm_scale.sizes import parse_size


class StreamingEstimator(BaseEstimator):
    random_state: Any
    missing: str
    memory_limit: str | int | None
    block_size: int | None
    scratch: Any
    input_options: dict[str, Any] | None
    storage_options: dict[str, Any] | None

    rank_: int
    n_iter_: int
    history_: list[dict[str, float]]
    params_: dict[str, Any]
    n_features_in_: int
    feature_names_in_: np.ndarray

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = self.missing == "skip"
        return tags

    def _store_parameters(self, arguments: dict[str, Any]) -> None:
        """Each argument of __init__ becomes an attribute, unchanged and unchecked."""
        for name in self._get_param_names():
            setattr(self, name, arguments[name])

    def _parameters(self) -> Parameters:
        values = {name: value for name, value in self.get_params().items() if name in RULES}
        if self.random_state is None or isinstance(self.random_state, np.random.RandomState):
            values["random_state"] = check_random_state(self.random_state).randint(2**31)
        return Parameters(**values)

    def _read_options(self) -> ReadOptions:
        return ReadOptions.of(self.input_options or {}, self.storage_options)

    def _runtime(self) -> Runtime:
        return Runtime(
            memory_limit=None if self.memory_limit is None else parse_size(self.memory_limit),
            block_size=BLOCK_SIZE.check("block_size", self.block_size),
            scratch=None if self.scratch is None else self._location(self.scratch),
            client=active_client(),
        )

    def _location(self, where: Any) -> Location:
        return Location.of(where, self.storage_options)

    def _adopt_facts(self, facts: RunFacts) -> None:
        self.n_features_in_ = facts.input.n_features
        if facts.input.feature_names:
            self.feature_names_in_ = np.array(facts.input.feature_names, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        assert facts.rank is not None and facts.iterations is not None
        self.rank_ = facts.rank
        self.history_ = facts.iterations
        self.n_iter_ = len(self.history_)
        own = self.get_params()
        self.params_ = {name: it for name, it in facts.parameters.as_dict().items() if name in own}


def as_input(X: Any) -> Any:
    """Array-likes get scikit-learn's checks. Whatever can be streamed is left as it is."""
    if isinstance(X, str | os.PathLike | Source) or is_table(X) or is_read_in_place(X):
        return X
    return check_array(X, accept_sparse="csr", ensure_all_finite=False, allow_nd=True)
