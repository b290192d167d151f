"""Internal. Inputs as blocks of samples, and the result store. Knows nothing of the maths."""
