import pytest


@pytest.fixture(autouse=True)
def _isolated(in_empty_folder):
    """These tests use relative paths."""
