"""What a cube's attrs say of its catalog, and how that is handed on."""

from collections.abc import Mapping

from quakelazy.catalog.learning.summary import SUMMARY_ATTR, CatalogSummary
from quakelazy.errors import InputError
from quakelazy.notes import warn

Attrs = Mapping[str, object]


def appended_attrs(old: Attrs, new: Attrs) -> dict[str, object]:
    """The attrs of a store after more time steps have been added to it."""
    old_limit, new_limit = old.get("depth_max"), new.get("depth_max")
    if old_limit is not None and new_limit is None:
        warn(
            "the store holds events down to {old_limit} km, and the new steps state no limit; give them max_depth",
            old_limit=old_limit,
        )
    elif old_limit is not None and new_limit != old_limit:
        raise InputError(
            f"the store holds events down to {old_limit} km and the new steps to {new_limit} km; "
            f"build them with max_depth={old_limit} (--max-depth)"
        )
    # The counts of rows belong to one build, and do not add up over two.
    attrs = {name: value for name, value in old.items() if not is_row_count(name)}
    if SUMMARY_ATTR in old and SUMMARY_ATTR in new:
        return attrs | CatalogSummary.from_attrs(old).merged(CatalogSummary.from_attrs(new)).attrs()
    # A summary of only some steps would make the others look like a gap in the catalog.
    attrs.pop(SUMMARY_ATTR, None)
    return attrs


def is_row_count(name: str) -> bool:
    return name in ("events", "unknown_depth") or name.startswith("left_out")


def inherited_attrs(cube_attrs: Attrs) -> dict[str, object]:
    """What a map or a forecast must say of the catalog that it was learnt from."""
    return {"depth_max": cube_attrs["depth_max"]} if "depth_max" in cube_attrs else {}


def without_summary(attrs: Attrs) -> dict[str, object]:
    """The attrs that are meant for people to read."""
    return {name: value for name, value in attrs.items() if name != SUMMARY_ATTR}
