"""What the fork server imports for its workers."""

import gc

import distributed  # noqa: F401

import gnrfm_scale.io.readers
import gnrfm_scale.pipeline.fit  # noqa: F401

gc.freeze()  # else a worker's first collection copies every page that it shares
