"""Each kind of container as a source of pictures and a sink for their results."""
