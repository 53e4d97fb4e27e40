"""Each keeps one kind of object in the cluster as the last round wants it."""
