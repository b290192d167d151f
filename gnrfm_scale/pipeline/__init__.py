"""Internal. The stages joined into jobs. The estimators and the command line both run these."""
