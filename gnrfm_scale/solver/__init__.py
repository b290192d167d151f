"""Internal. X = UV + E by the augmented Lagrangian method, streamed over blocks of samples."""
