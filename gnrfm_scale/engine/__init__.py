"""Internal.

Block plans, map-and-sum on dask, scratch and checkpoints. Knows nothing of the maths.
"""
