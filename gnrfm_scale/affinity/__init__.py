"""Internal. Affinities from the factors of Z, none of them n × n, and the embeddings they give."""
