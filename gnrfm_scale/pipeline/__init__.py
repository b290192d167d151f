"""Internal. The stages joined into jobs. The estimators and the command line both run these."""

#: Importing this module loads all that a worker runs.
WORKER_MODULE = "gnrfm_scale.pipeline.fit"
