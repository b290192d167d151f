"""Internal. scikit-learn's conventions, over the jobs that the command line runs too."""
