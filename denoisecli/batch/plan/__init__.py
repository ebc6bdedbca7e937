"""Pairs of source and destination, and what is refused before any work."""
