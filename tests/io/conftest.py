import pytest


@pytest.fixture
def write(tmp_path):
    """Write text, lines or bytes to a file under a temporary folder."""

    def write(content, name="data.csv", encoding="utf-8"):
        if not isinstance(content, str | bytes):
            content = "\n".join(content) + "\n"
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return path

    return write
