"""Several processes that share the shards, and each serve the values of all."""
