"""Any supported input as a `Source` of samples, or as a stream of labels."""

from gnrfm_scale.io.readers.labels import read_labels
from gnrfm_scale.io.readers.opening import open_source

__all__ = ["open_source", "read_labels"]
