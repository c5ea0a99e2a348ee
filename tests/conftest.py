import pytest


@pytest.fixture
def write(tmp_path):
    """Write a file in a temporary folder, and give its path."""

    def write(text, name="design.toml", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(text.encode(encoding))
        return path

    return write
