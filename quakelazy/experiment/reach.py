"""Running an experiment on a cluster whose workers may not see its files."""

import contextlib
from collections.abc import Sequence

from quakelazy.cluster import in_this_process, lending, workers_see, workers_share
from quakelazy.experiment.cache import Cache, StoredPattern
from quakelazy.experiment.forecasters.base import Forecaster
from quakelazy.experiment.forecasters.blend import Ensemble
from quakelazy.experiment.series import IssuedWindow
from quakelazy.notes import warn

_MOST_BYTES_LENT = 500_000_000  # which the scheduler holds in memory


class Reach:
    """Says where each part of the work can run."""

    def __init__(self, cache: Cache, forecasters: Sequence[Forecaster]) -> None:
        self._results = cache.folder.parent
        self._is_shared = workers_share(cache.folder)
        self._unseen_files = {one.file for one in forecasters if one.file is not None and not workers_see(one.file)}

    def issuing(self, forecaster: Forecaster) -> contextlib.AbstractContextManager[object]:
        """A model learns from events that travel in its graph. But a file is read, as are an ensemble's members."""
        is_out_of_reach = (
            not self._is_shared if isinstance(forecaster, Ensemble) else forecaster.file in self._unseen_files
        )
        return in_this_process() if is_out_of_reach else contextlib.nullcontext()

    def writing(self) -> contextlib.AbstractContextManager[object]:
        return contextlib.nullcontext() if self._is_shared else in_this_process()

    def testing(self, windows: Sequence[IssuedWindow]) -> contextlib.AbstractContextManager[object]:
        """The forecasts are in the cache. Workers that do not see it get them from the scheduler, if they fit."""
        if self._is_shared:
            return contextlib.nullcontext()
        files = {one.pattern.path for one in windows if isinstance(one.pattern, StoredPattern)}
        has_zarr = any(not isinstance(one.pattern, StoredPattern) and one.catalogs is None for one in windows)
        if not has_zarr and sum(file.stat().st_size for file in files) <= _MOST_BYTES_LENT:
            return lending(files)
        warn(
            "the workers do not see {folder}, and the forecasts are too large to send, so this process tests "
            "them alone; write the results to an object store or a disk that the workers share (--out)",
            folder=self._results,
        )
        return in_this_process()
