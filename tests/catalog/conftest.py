import pytest

import quakelazy as ql
from quakelazy.notes import collected_notes


@pytest.fixture
def read_text(tmp_path):
    """Read a catalog from text or bytes, under a name that gives no format away."""

    def read(content, **options):
        (tmp_path / "events").write_bytes(content if isinstance(content, bytes) else content.encode())
        return ql.read_catalog(tmp_path / "events", **options)

    return read


@pytest.fixture
def read_noted(read_text):
    """The same, with the text of all warnings."""

    def read(content, **options):
        with collected_notes() as notes:
            events = read_text(content, **options)
        return events, "\n".join(note for note in map(str, notes) if "times state no zone" not in note)

    return read
