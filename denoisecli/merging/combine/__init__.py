"""Deciding how much each frame counts at each pixel."""
