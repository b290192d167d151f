"""Internal. From a graph to labels."""
