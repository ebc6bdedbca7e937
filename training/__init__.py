"""Fits the noise estimator to made-up noise. `make estimator` runs it."""
