"""Threads, quotas and the instruction set."""
