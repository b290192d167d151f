"""Cluster digits in a scikit-learn pipeline, then label digits that the fit has not seen."""

from sklearn.datasets import load_digits
from sklearn.feature_selection import VarianceThreshold
from sklearn.metrics import normalized_mutual_info_score
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline

from gnrfm_scale import GNRFMClustering

X_seen, X_new, _, y_new = train_test_split(*load_digits(return_X_y=True), random_state=0)
pipeline = make_pipeline(VarianceThreshold(), GNRFMClustering(n_clusters=10)).fit(X_seen)

print("affinity:", pipeline[-1].params_["affinity"])
print(f"NMI on new digits: {normalized_mutual_info_score(y_new, pipeline.predict(X_new)):.3f}")
