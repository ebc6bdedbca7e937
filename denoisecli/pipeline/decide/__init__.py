"""The decisions of `analyse`: which pictures share a noise model, and which method runs."""
