"""The memory and time that a baseline may use."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

from distributed.system import MEMORY_LIMIT

from gnrfm_scale.errors import ResourceError
from gnrfm_scale.sizes import human


class OutOfTimeError(ResourceError):
    """A baseline used up its CPU time."""


@dataclass(frozen=True)
class Limits:
    """The clock starts when this is made, so several fits can share one allowance."""

    #: Bytes.
    memory: int = MEMORY_LIMIT // 2
    cpu_seconds: float = math.inf
    began: float = field(default_factory=time.process_time, init=False)

    def reserve(self, method: str, n_values: int) -> None:
        """Refuse a method that would hold this many float64 values."""
        if 8 * n_values > self.memory:
            raise ResourceError(
                f"{method} needs {human(8 * n_values)} of memory but may use "
                f"{human(self.memory)}. Give it fewer samples, or use GNRFMClustering."
            )

    def check_time(self) -> None:
        if time.process_time() - self.began >= self.cpu_seconds:
            raise OutOfTimeError(f"The limit of {self.cpu_seconds:g} CPU seconds has passed.")

    def iterations(self, most: int) -> Iterator[int]:
        """1, 2, ..., most, for as long as there is time."""
        for number in range(1, most + 1):
            self.check_time()
            yield number
