"""What counts in bins cannot tell of a catalog: its rounding, its coverage and its completeness.

A cube keeps this in its attrs, so that models can allow for it and warn of it without reading a block.
"""

import base64
import functools
import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from quakelazy.catalog.learning.coverage import NO_DATA, Coverage, merged_coverage, starts_above
from quakelazy.catalog.learning.incompleteness import cautious_b, complete_from, shortfalls
from quakelazy.catalog.learning.rounding import Rounding, check_resolution, note_empty_bins
from quakelazy.catalog.learning.tally import BINS, EDGES, MagnitudeTally, first_bin_from
from quakelazy.catalog.schema import Events
from quakelazy.errors import InputError
from quakelazy.grid.time import TIME_DTYPE
from quakelazy.notes import warn
from quakelazy.results import Array

SUMMARY_ATTR, RESOLUTION_ATTR = "catalog_summary", "mag_resolution"
ENOUGH_EVENTS = 200  # to know a mixture of roundings so well that it moves a rate by about 0.5%
_MOST_RUNS_NAMED = 4
_NO_MAGNITUDES = MagnitudeTally.of(np.empty(0, TIME_DTYPE), np.empty(0))


@dataclass(frozen=True, eq=False)
class CatalogSummary:
    """The default is the summary of a cube that has none: unrounded magnitudes, and nothing to warn of."""

    magnitudes: MagnitudeTally = _NO_MAGNITUDES
    coverage: Coverage | None = None
    resolution: float | None = None  # as the user stated it

    @classmethod
    def of(cls, events: Events, counted: Array, resolution: float | None = None) -> "CatalogSummary":
        """`counted` marks the events in the region and period at hand. All events show when the catalog ran."""
        magnitudes = MagnitudeTally.of(events.time[counted], events.mag[counted])
        return cls(magnitudes, Coverage.of(events.time), resolution)

    def merged(self, other: "CatalogSummary", *, disjoint: bool = False) -> "CatalogSummary":
        """`disjoint` says that the two were made from different rows of one catalog."""
        coverage = merged_coverage([self.coverage, other.coverage], disjoint=disjoint)
        resolution = self.resolution if other.resolution is None else other.resolution
        return CatalogSummary(self.magnitudes.merged(other.magnitudes), coverage, resolution)

    def rounding(self, t0: np.datetime64, t2: np.datetime64, mc: float) -> Rounding:
        """How the events from `mc` in a learning period were rounded."""
        if self.resolution is not None:
            return Rounding((self.resolution,), (1.0,))
        past = self._years_before(t2)
        since_t0 = past.take(past.ends > t0)
        tally = since_t0 if since_t0.counts.sum() >= ENOUGH_EVENTS else past
        return Rounding.from_digits(tally.digits(_with_enough(tally, mc)))

    def rounding_ahead(self, t2: np.datetime64, least: float) -> Rounding:
        """How events from magnitude `least` will be rounded after t2: as the latest ones of about that size were."""
        if self.resolution is not None:
            return Rounding((self.resolution,), (1.0,))
        past = self._years_before(t2)
        # Several times enough, so that the latest years can differ from the whole.
        first_bin = _with_enough(past, least, 5 * ENOUGH_EVENTS)
        events_since = np.cumsum(past.counts[::-1, first_bin:].sum(axis=1))[::-1]
        first_year = max(int(np.count_nonzero(events_since >= ENOUGH_EVENTS)) - 1, 0)
        return Rounding.from_digits(past.take(np.arange(first_year, len(past.years))).digits(first_bin))

    def forecast_edges(self, t2: np.datetime64, edges: ArrayLike) -> Array:
        """The true magnitudes that a forecast's bin edges will stand for in this catalog."""
        edges = np.asarray(edges, np.float64)
        rounding = self.rounding_ahead(t2, float(edges.min()))
        true_edges = rounding.true_edges(edges)
        note_empty_bins(np.atleast_1d(true_edges), rounding)
        return true_edges

    def _years_before(self, t2: np.datetime64) -> MagnitudeTally:
        """The years that have ended by t2, so that no later event changes a forecast.

        Only if they hold too few events to show the rounding does the year under way count too.
        """
        ended = self.magnitudes.take(self.magnitudes.ends <= t2)
        if ended.counts.sum() >= ENOUGH_EVENTS:
            return ended
        return self.magnitudes.take(self.magnitudes.starts < t2)

    def check_learning(self, t0: np.datetime64, t2: np.datetime64, mc: float, consequence: str = NO_DATA) -> None:
        """Warn if the catalog does not cover the learning period, or is not complete from mc throughout it."""
        if self.coverage is None:
            return
        self.coverage.check(t0, t2, "the learning period", consequence)
        tally = self.magnitudes
        starts = np.maximum(tally.starts, self.coverage.first)
        ends = np.minimum(tally.ends, self.coverage.last)
        inside = (starts >= t0) & (ends <= t2)
        tally = tally.take(inside if inside.any() else (ends >= t0) & (starts < t2))
        if not len(tally.years):
            return
        smallest = float(tally.smallest.min())
        if starts_above(mc, smallest, int(tally.counts.sum()), self.rounding(t0, t2, mc)):
            warn(
                "mc={mc:g} is below the catalog's smallest magnitude in the learning period, {smallest:.3g}, so the "
                "catalog is incomplete there and rates and b come out too low; raise mc",
                mc=mc,
                smallest=smallest,
            )
        elif runs := incomplete_years(tally, mc):
            warn(
                "mc={mc:g} is clearly below the catalog's magnitude of completeness in {runs}, so rates and b come "
                "out too low; raise mc, or learn from other years (ql.completeness_history shows them, and models "
                "that learn from a catalog take its result as mc)",
                mc=mc,
                runs=runs,
            )

    def attrs(self) -> dict[str, float | str]:
        rounding = Rounding.from_digits(self.magnitudes.digits(), self.resolution)
        return {RESOLUTION_ATTR: rounding.resolution, SUMMARY_ATTR: _encoded(self, rounding.resolution)}

    @classmethod
    def from_attrs(cls, attrs: Mapping[str, object]) -> "CatalogSummary":
        """A `mag_resolution` that the user has set or changed counts as stated."""
        summary, written = _decoded(str(attrs[SUMMARY_ATTR])) if SUMMARY_ATTR in attrs else (cls(), None)
        resolution = attrs.get(RESOLUTION_ATTR, written)
        if resolution == written:
            return summary
        return cls(summary.magnitudes, summary.coverage, check_resolution(resolution))


def _with_enough(tally: MagnitudeTally, mc: float, enough: int = ENOUGH_EVENTS) -> int:
    """The first bin from mc, or a lower one if that leaves too few events."""
    events_above = np.cumsum(tally.counts.sum(axis=0)[::-1])[::-1]
    highest_with_enough = max(int(np.count_nonzero(events_above >= enough)) - 1, 0)
    return min(first_bin_from(mc), highest_with_enough)


def incomplete_years(tally: MagnitudeTally, mc: float) -> str:
    """The years that clearly lack events from mc, in words; empty if there are none."""
    b = cautious_b(tally.counts)
    named = []
    for run in shortfalls(tally.counts, first_bin_from(mc), b):
        first, last = tally.years[run][[0, -1]]
        complete = EDGES[complete_from(tally.counts[run].sum(axis=0), b)]
        years = f"{first}" if first == last else f"{first}-{last}"
        named.append(f"{years} (about M {complete:g})" if complete > mc else years)
    further = len(named) - _MOST_RUNS_NAMED
    return ", ".join(named[:_MOST_RUNS_NAMED]) + (f" and {further} more periods" if further > 0 else "")


def _encoded(summary: CatalogSummary, written_resolution: float) -> str:
    """JSON, compressed and in Base64. docs/formats.md describes it."""
    content: dict[str, object] = {name: column.tolist() for name, column in summary.magnitudes._asdict().items()}
    content |= {"stated_resolution": summary.resolution, "resolution": written_resolution}
    if (coverage := summary.coverage) is not None:
        content |= {"first": str(coverage.first), "last": str(coverage.last), "events": coverage.events}
        content["day_steps"] = np.diff(coverage.days, prepend=0).tolist()
    return base64.b64encode(zlib.compress(json.dumps(content).encode())).decode()


@functools.lru_cache(maxsize=16)
def _decoded(text: str) -> tuple[CatalogSummary, float | None]:
    try:
        content = json.loads(zlib.decompress(base64.b64decode(text)))
        tables = (np.array(content[name], np.int64).reshape(-1, BINS) for name in ("counts", "tenths", "hundredths"))
        counts, tenths, hundredths = tables
        years, divisor = np.array(content["years"], np.int64), np.array(content["divisor"], np.int64)
        magnitudes = MagnitudeTally(years, counts, tenths, hundredths, divisor, np.array(content["smallest"]))
        coverage = None
        if "first" in content:
            first, last = np.array([content["first"], content["last"]], TIME_DTYPE)
            coverage = Coverage(first, last, content["events"], np.cumsum(content["day_steps"]))
        return CatalogSummary(magnitudes, coverage, content["stated_resolution"]), content["resolution"]
    except (ValueError, KeyError, zlib.error) as error:
        raise InputError(
            f"the cube's attribute {SUMMARY_ATTR} is damaged ({error}); build the cube again, or delete the attribute"
        ) from None
