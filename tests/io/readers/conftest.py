import pytest

from cachebench.io.readers import read_trace


@pytest.fixture
def save(tmp_path):
    """Write text or bytes under a name that tells nothing of the format."""

    def save(content, name="log"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(save):
    return lambda content, **options: read_trace(save(content), **options)


@pytest.fixture
def small_chunks(monkeypatch):
    """Many batches from a small file, so that rows and characters straddle their ends."""
    monkeypatch.setattr("cachebench.io.readers.bytes.compression.CHUNK_BYTES", 997)
