"""Forecasts that were tested together, with their scores and verdicts."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from quakelazy.catalog.declustering.methods import Declustering
from quakelazy.evaluation.declaration import Context, Declaration, Number, Results
from quakelazy.evaluation.shared.submission import Submission
from quakelazy.forecast.convention import periods
from quakelazy.results import time_text
from quakelazy.verdicts.suite import TARGETS, ModelScores, Suite
from quakelazy.verdicts.words import Verdict, verdict


@dataclass(frozen=True)
class Evaluation:
    """One class of events, over one period."""

    models: Mapping[str, Submission]
    scores: Mapping[str, ModelScores]  # by model
    suite: Suite
    declustering: Declustering | None = None  # how the targets were chosen, if they are mainshocks

    @functools.cached_property
    def context(self) -> Context:
        by_test: dict[str, dict[str, xr.Dataset]] = {}
        for name, own in self.scores.items():
            for test, result in own.items():
                by_test.setdefault(test, {})[name] = result
        return Context(self.suite.settings, self.suite.reference_among(self.models), by_test)

    @property
    def results(self) -> list[tuple[Declaration, Results]]:
        """The tests that applied to any model, in their order."""
        by_test = self.context.scores
        return [(test, by_test[test.name]) for test in self.suite.declarations if test.name in by_test]

    @functools.cached_property
    def verdicts(self) -> dict[str, Verdict]:
        return {name: verdict(model, self.scores[name], self.context) for name, model in self.models.items()}

    def values(self, test: Declaration, number: Number) -> dict[str, float]:
        """By model. A deciding test's headline allows for the others, so that it can be held against the level."""
        results = self.context.scores[test.name]
        if test.decides and number is test.headline:
            return {name: self.verdicts[name].p_values[test.name] for name in results}
        return {name: number.of(result) for name, result in results.items()}

    @property
    def _reference(self) -> Submission:
        return self.models[self.context.reference]

    @property
    def start(self) -> np.datetime64:
        return periods(self._reference.forecast)[0][0]

    @property
    def end(self) -> np.datetime64:
        return periods(self._reference.forecast)[1].max()

    @property
    def title(self) -> str:
        events = "Earthquakes" if self.declustering is None else "Mainshocks"
        method = "" if self.declustering is None else f", by {self.declustering}"
        least = float(self._reference.forecast.mag[0])
        return f"{events} of M ≥ {least:g}, {time_text(self.start)} to {time_text(self.end)}{method}"

    @property
    def note_on_windows(self) -> str:
        count = self._reference.forecast.sizes.get("time", 1)
        apart = self._reference.without_overlap.forecast.sizes.get("time", 1)
        if apart < count:
            return f"Of {count} overlapping windows, scores add up the {apart} that lie apart; reliability uses all."
        return f"Scores are added up over {count} windows, and cells are ranked within each." if count > 1 else ""

    @property
    def note_on_sequences(self) -> str:
        """Of the reference's targets; a model with another mask has others."""
        counts = self.scores[self.context.reference][TARGETS]
        targets = int(counts.targets)
        if targets < 2:
            return "There was one target earthquake." if targets else "There were no target earthquakes."
        if counts.sequences == 1:
            return f"The {targets:,} target earthquakes form one sequence."
        return (
            f"The {targets:,} target earthquakes form {int(counts.sequences):,} sequences, "
            f"and the largest holds {float(counts.largest_share):.0%} of them."
        )
