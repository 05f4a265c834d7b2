import pytest

import quakelazy as ql


@pytest.fixture
def read_text(tmp_path):
    """Read a catalog from text or bytes, under a name that gives no format away."""

    def read(content, **options):
        (tmp_path / "events").write_bytes(content if isinstance(content, bytes) else content.encode())
        return ql.read_catalog(tmp_path / "events", **options)

    return read
