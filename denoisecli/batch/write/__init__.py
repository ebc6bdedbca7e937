"""Putting results on disk: atomic replacement, sidecars and the report."""
