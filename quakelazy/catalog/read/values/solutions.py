"""Choosing among the magnitudes of an event whose bulletin prefers none."""

import statistics
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from quakelazy.catalog.read.columns.headings import SCALE_OF_NAME, agency_rank
from quakelazy.catalog.read.raw import RawTable
from quakelazy.results import Array

LARGE_MS = 6.0  # from here on, mb and ML fall short of the size of an earthquake
_SATURATED_FROM = 5.5
_GREAT = 7.0
_WIDE_ON_ONE_SCALE = 0.55
_WIDE = 1.05
# Mwp and Mw(mB) are not "Mw": they are quick estimates from body waves. A small Ms is a poor measure.
_ORDER = ["Mw", "ML", "Mj", "mb", "Ms", "MN", "Md", None]
_MOMENT_METHODS = ["mww", "mwc", "mw", "mwb", "mwr"]


class Magnitude(NamedTuple):
    """One magnitude of an event, as written."""

    value: str | None = None
    scale: str | None = None
    error: str | None = None
    agency: str | None = None
    of_origin: bool = False  # whether it was measured for the origin that is taken

    @property
    def size(self) -> float:
        """NaN for what is no number."""
        try:
            return float(self.value or "nan")
        except ValueError:
            return np.nan

    @property
    def fields(self) -> list[str | None]:
        """For the columns mag, mag_type and mag_error."""
        return [self.value, self.scale, self.error]

    @property
    def name(self) -> str:
        return (self.scale or "").strip().lower()

    @property
    def family(self) -> str | None:
        return "Ms" if self.name.startswith("ms") else SCALE_OF_NAME.get(self.name)

    def __str__(self) -> str:
        agency = f" of {self.agency.strip()}" if self.agency else ""
        return f"{(self.scale or 'M').strip()} {self.size:g}{agency}"


def disagree(taken: ArrayLike, other: ArrayLike, same_scale: ArrayLike) -> Array:
    """Whether two magnitudes of one event differ by more than their errors, and the saturation of a scale, explain."""
    taken, other, same_scale = map(np.asarray, (taken, other, same_scale))
    is_saturated = ~same_scale & (taken >= _GREAT) & (other >= _SATURATED_FROM) & (other < taken)
    return (np.abs(taken - other) > np.where(same_scale, _WIDE_ON_ONE_SCALE, _WIDE)) & ~is_saturated


def best_magnitude(magnitudes: Sequence[Magnitude]) -> Magnitude:
    """The same one in any order: Mw, else a large Ms, since the other scales saturate; else one of the origin.

    Among those, a global agency's comes first, and then the one nearest the median. One far below the median of all
    is most likely another event's, and comes last.

    >>> str(best_magnitude([Magnitude("3.9", "MW"), Magnitude("6.3", "MW", agency="GCMT"), Magnitude("5.9", "mb")]))
    'MW 6.3 of GCMT'
    """
    usable = [one for one in magnitudes if np.isfinite(one.size)]
    if len(usable) < 2:
        return next((one for one in [*usable, *magnitudes] if one.value), Magnitude())
    middle = statistics.median(one.size for one in usable)
    medians = {one.family: statistics.median(two.size for two in usable if two.family == one.family) for one in usable}
    short_period = max((medians[family] for family in medians if family in ("ML", "mb")), default=LARGE_MS)
    ms_is_large = medians.get("Ms", 0) >= max(LARGE_MS, short_period)

    def demerits(one: Magnitude) -> tuple[float | str, ...]:
        is_moment = one.family == "Mw"
        return (
            one.size < middle - _WIDE,
            not is_moment,
            not (one.family == "Ms" and ms_is_large),
            not (one.of_origin or is_moment),
            agency_rank(one.agency),
            not one.of_origin,
            _ORDER.index(one.family),
            _MOMENT_METHODS.index(one.name) if one.name in _MOMENT_METHODS else 0,
            round(abs(one.size - medians[one.family]), 6),
            round(abs(one.size - middle), 6),
            -one.size,
            str(one),
        )

    return min(usable, key=demerits)


class Choices:
    """The choices made in one file, to be told at its end."""

    def __init__(self) -> None:
        self._taken = Counter[str]()
        self._passed_over = Counter[str]()
        self._disputes: list[tuple[float, str]] = []

    def choose(self, event: str, magnitudes: Iterable[Magnitude]) -> Magnitude:
        """`event` is what a note calls the event."""
        given = [one for one in magnitudes if one.value]
        best = best_magnitude(given)
        if others := [one for one in given if one is not best and (one.name, one.size) != (best.name, best.size)]:
            self._taken[_scale_of(best)] += 1
            self._passed_over.update(map(_scale_of, others))
            self._compare(event, best, others)
        return best

    def _compare(self, event: str, best: Magnitude, others: Sequence[Magnitude]) -> None:
        same_scale = [best.family is not None and one.family == best.family for one in others]
        is_far = disagree(best.size, [one.size for one in others], same_scale)
        far = [(abs(one.size - best.size), str(one)) for one, wide in zip(others, is_far, strict=True) if wide]
        if far:
            difference, other = max(far)
            self._disputes.append((difference, f"{event}: {best} is taken, not {other}"))

    def report(self, table: RawTable) -> None:
        if self._taken:
            table.note(
                "{rows:,} events have several magnitudes and prefer none; taken are {taken}, as `mag_type` shows, and "
                "passed over {passed_over}",
                rows=self._taken.total(),
                taken=_listed(self._taken),
                passed_over=_listed(self._passed_over),
            )
        if self._disputes:
            _, worst = max(self._disputes)
            table.note(
                "{rows:,} events have magnitudes that disagree widely; the worst is {worst}",
                rows=len(self._disputes),
                worst=worst,
            )


def _scale_of(magnitude: Magnitude) -> str:
    return magnitude.family or (magnitude.scale or "").strip() or "of no scale"


def _listed(scales: Counter[str]) -> str:
    return ", ".join(f"{count:,} {scale}" for scale, count in scales.most_common())
