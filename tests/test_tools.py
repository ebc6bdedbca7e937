import pytest

from tests.tools import is_installed


@pytest.mark.parametrize(
    ("script", "genuine"),
    [
        ("echo Version: ImageMagick 6.9.11", True),
        ("echo Converts a FAT volume to NTFS", False),
        ("echo Version: ImageMagick is not installed; exit 1", False),
        (None, False),
    ],
)
def test_only_imagemagicks_convert_counts(tmp_path, monkeypatch, script, genuine):
    if script:
        (tmp_path / "convert").write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "convert").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert is_installed.__wrapped__("convert") == genuine
