import quakelazy as ql
from tests.conftest import ROOT


def test_the_citation_has_the_version_of_the_package():
    assert f"version: {ql.__version__}" in (ROOT / "CITATION.cff").read_text().splitlines()
