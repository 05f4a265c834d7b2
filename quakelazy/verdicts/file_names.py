"""File names for models."""

import itertools
import re
import unicodedata
from collections.abc import Iterable


def slugs(names: Iterable[str]) -> dict[str, str]:
    """A distinct, safe file name for each name."""
    taken: dict[str, str] = {}
    for name in names:
        base = re.sub(r"[^a-z0-9]+", "-", unicodedata.normalize("NFKD", name).lower()).strip("-")[:60] or "model"
        numbered = (f"{base}-{number}" for number in itertools.count(2))
        taken[name] = next(slug for slug in itertools.chain([base], numbered) if slug not in taken.values())
    return taken
