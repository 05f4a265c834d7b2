"""Getting every event of a box from a service that may cut its answers short without saying so.

An answer counts as whole only if it is clearly shorter than another that the service has sent, so that no cap
can have ended it. Any other answer shows where the events lie, and its period is asked for again in parts.
The order of the events only saves requests.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from quakelazy.catalog.download.service import SECOND, QueryBox, Response, Service, TooLargeError
from quakelazy.errors import InputError
from quakelazy.results import Array

# Shares of the service's capacity. A capped answer need not be quite full: 997 events have come for limit=1000.
_WHOLE_UP_TO = 0.8
_AIM = 0.7
_FEWEST_FOR_A_RATE = 20
_BOLD_EVERY = 8
_NARROWEST_DEGREES = 0.01
_SPARE_REQUESTS = 1000


def is_whole(size: int, service: Service) -> bool:
    """Whether an answer of so many events is too short to have met a cap."""
    return size <= _WHOLE_UP_TO * service.capacity


class Pager:
    """Works through boxes in time order. It keeps the caller's lists up to date: `pending` is what is left of them."""

    def __init__(
        self, service: Service, pending: list[QueryBox], unchecked: list[int], last_page: pl.DataFrame | None
    ) -> None:
        self.service = service
        self.pending = pending
        self.unchecked = unchecked  # the sizes of the answers that had to be taken on trust
        # The origin times seen so far in the first pending box, sorted.
        self._times = np.empty(0, np.int64) if last_page is None else _times_in(last_page, pending[0])
        self._longest_period = math.inf
        self._answers_in_a_row = 0

    def answers(self) -> Iterator[Response]:
        """Each answer, given once `pending` takes account of it. Answers overlap."""
        most_requests = self.service.requests + _SPARE_REQUESTS
        shorter: QueryBox | None = None
        while self.pending:
            if self.service.requests >= most_requests:
                raise ConnectionError(
                    f"{self.service.host} has been asked {self.service.requests:,} times and answers only for very "
                    "short periods; try again later, or ask for less"
                )
            window = self._next_window(shorter)
            try:
                answer = self.service.ask(window)
            except TooLargeError as refusal:
                self._ask_for_less(window, refusal)
                continue
            most_requests += 3 * answer.size
            self._answers_in_a_row += 1
            # Slowly at first, since a refusal is dear to the service, and then fast, to leave a swarm behind.
            self._longest_period *= 1 + min(self._answers_in_a_row / 20, 1)
            shorter = None if self._settle(window, answer) else self._shortened(window, answer.events)
            yield answer

    def _next_window(self, shorter: QueryBox | None) -> QueryBox:
        """The start of the first pending box, for as long as should give a whole answer."""
        box = self.pending[0]
        end = self._end_of_a_page(box) if shorter is None else shorter.end
        end = min(end, box.start + self._longest_period)
        if end < box.end:
            # Some services sort and compare times by whole seconds.
            end = max(_whole_second(end), _whole_second(box.start) + SECOND)
        return replace(box, end=int(min(end, box.end)))

    def _end_of_a_page(self, box: QueryBox) -> float:
        """When a good page of events should have passed, going by those seen ahead or by the latest rate."""
        capacity = self.service.capacity
        aim = int(_AIM * capacity)
        ahead = self._times[np.searchsorted(self._times, box.start) :]
        if len(ahead) > aim:
            return ahead[aim]
        # Asking for all that is left, now and then, lets the service show that it can send more.
        if len(self._times) <= capacity or self._answers_in_a_row % _BOLD_EVERY == _BOLD_EVERY - 1:
            return box.end
        latest = self._times[-max(aim, _FEWEST_FOR_A_RATE) :]
        seen_until = max(box.start, latest[-1])
        interval = (seen_until - latest[0]) / len(latest)
        return seen_until + interval * max(aim - len(ahead), 1)

    def _shortened(self, window: QueryBox, events: pl.DataFrame) -> QueryBox:
        """What to ask for after an answer that may have been cut."""
        end = self._end_of_a_page(window)
        if end < window.end:
            return replace(window, end=int(end))
        # Requests take in their edges, so a crowded instant just outside the window can fill the answer.
        times = _times_in(events, _with_edges(window))
        if np.count_nonzero(times < window.start) > len(times) / 2:
            return window.first_second()
        if np.count_nonzero(times >= window.end) > len(times) / 2:
            return replace(window, end=window.end - SECOND)
        return replace(window, end=window.start + window.duration // 2)

    def _settle(self, window: QueryBox, answer: Response) -> bool:
        """Strike from `pending` what the answer settles. False if the window must be asked for again in parts."""
        times = _times_in(answer.events, window)
        if len(times):
            earlier = self._times[self._times < times[0]]
            later = self._times[self._times > times[-1]]
            self._times = np.concatenate([earlier, times, later])
        if is_whole(answer.size, self.service):
            # Going on from the last event, not from the window's end, costs little and survives a cut at any length.
            last = _whole_second(times[-1]) if len(times) else window.start
            self._go_on_from(last if last > window.start else window.end)
        elif window.duration <= SECOND and (parts := _parted(window, answer.events)):
            self._replace(window, parts)
        elif window.duration <= SECOND or len(_times_in(answer.events, _with_edges(window))) < answer.size / 2:
            self._take_on_trust(window, answer)
        else:
            return False
        return True

    def _take_on_trust(self, window: QueryBox, answer: Response) -> None:
        """No smaller query helps: the events share one time and place, or the service disregards the period."""
        if answer.size == self.service.limit:
            raise InputError(
                f"{self.service.host} fills a page of {answer.size:,} events however little is asked for at "
                f"{np.datetime64(window.start, 'ms')}, so some may be missing; raise page_size"
            )
        # A lone event is suspect only where the service has others, yet never sends two.
        if answer.size > 1 or len(self._times) > 1:
            self.unchecked.append(answer.size)
        self._go_on_from(window.end)

    def _ask_for_less(self, window: QueryBox, refusal: TooLargeError) -> None:
        self._answers_in_a_row = 0
        if window.duration > SECOND:
            self._longest_period = max(window.duration / 4, SECOND)
        elif window.north - window.south > _NARROWEST_DEGREES:
            self._replace(window, _cut(window, "lat", window.south, window.north))
        else:
            raise InputError(str(refusal))

    def _go_on_from(self, time: int) -> None:
        if time < self.pending[0].end:
            self.pending[0] = replace(self.pending[0], start=time)
        else:
            del self.pending[0]
            self._times = self._times[:0]

    def _replace(self, window: QueryBox, parts: list[QueryBox]) -> None:
        self._go_on_from(window.end)
        self.pending[:0] = parts
        self._times = self._times[:0]


def _whole_second(time: float) -> int:
    return int(time // SECOND) * SECOND


def _with_edges(box: QueryBox) -> QueryBox:
    return replace(box, start=box.start - SECOND, end=box.end + SECOND)


def _times_in(events: pl.DataFrame, box: QueryBox) -> Array:
    times = np.sort(events["time"].dt.epoch("ms").to_numpy())
    return times[(times >= box.start) & (times < box.end)]


def _parted(box: QueryBox, events: pl.DataFrame) -> list[QueryBox]:
    """Two boxes that share out the events of one second, by place or else by milliseconds; none if nothing can."""
    inside = events.filter(pl.col("lat").is_between(box.south, box.north), pl.col("lon").is_between(box.west, box.east))
    for axis in ("lat", "lon"):
        values = np.unique(inside[axis].to_numpy().round(6))
        if len(values) > 1:
            middle = len(values) // 2
            return _cut(box, axis, float(values[middle - 1]), float(values[middle]))
    times = np.unique(_times_in(inside, box))
    if len(times) > 1:
        middle = int(times[len(times) // 2])
        return [replace(box, end=middle), replace(box, start=middle)]
    return []


def _cut(box: QueryBox, axis: str, low: float, high: float) -> list[QueryBox]:
    """Cut halfway between two values. The halves overlap a little, in case the service leaves its bounds out."""
    below = low + 0.49 * (high - low)
    above = low + 0.51 * (high - low)
    if axis == "lat":
        return [replace(box, north=above), replace(box, south=below)]
    return [replace(box, east=above), replace(box, west=below)]
