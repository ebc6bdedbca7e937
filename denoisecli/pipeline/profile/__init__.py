"""Profiles: an instrument's noise and the method that suits it, measured once for many files."""
