"""The residuals of an ETAS model."""

import numpy as np
from matplotlib.axes import Axes
from scipy.stats import kstwobign

from quakelazy.errors import InputError
from quakelazy.plot.style import GREY, PALE, Results, axes, legend, line_styles, named, plain

_LARGEST_MARKED = 3


def etas_residuals(results: Results, *, ax: Axes | None = None) -> Axes:
    """The events observed less those expected, against transformed time: the number expected so far.

    In transformed time the events of a right model are a Poisson process of rate 1, so that the curve wanders about 0.
    It rises where the model expects too few. The band is Kolmogorov and Smirnov's for 95%, about the line to the first
    model's last point: a curve that leaves it shows a change with time, whatever the total.

    Parameters
    ----------
    results : xarray.Dataset or dict
        A result of `etas_likelihood`, or several by name. The first one's largest events are marked.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    scores = named(results, "ql.etas_likelihood", ["transformed_time", "expected"])
    first = next(iter(scores.values()))
    if not first.sizes["event"]:
        raise InputError("the result holds no events, so it has no residuals; score a period that has some")
    ax = axes(ax, (7.0, 4.0))
    ax.axhline(0, color=GREY, linewidth=0.8)
    trend = np.array([0, first.sizes["event"] - float(first.expected)])
    half_width = kstwobign.ppf(0.95) * np.sqrt(first.sizes["event"])
    band = ax.fill_between([0, float(first.expected)], trend - half_width, trend + half_width, color=PALE, alpha=0.5)

    lines = {}
    for (name, score), style in zip(scores.items(), line_styles(), strict=False):
        # The count jumps by one at each event, and the expected number catches up in between.
        time = np.concatenate([[0], np.repeat(score.transformed_time.values, 2), [float(score.expected)]])
        count = np.repeat(np.arange(score.sizes["event"] + 1), 2)
        counts = f"{score.sizes['event']:,} observed, {float(score.expected):,.0f} expected"
        label = f"{plain(name)} ({counts})" if name else counts
        (lines[label],) = ax.plot(time, count - time, color=style.colour, linestyle=style.dashes, linewidth=1.2)

    for event in np.argsort(first.event_mag.values)[-_LARGEST_MARKED:]:
        place = float(first.transformed_time[event])
        ax.axvline(place, color=GREY, linewidth=0.6, linestyle=":")
        words = f"M {float(first.event_mag[event]):.1f}, {str(first.event_time.values[event])[:10]} "
        ax.text(
            place, 1, words, transform=ax.get_xaxis_transform(), rotation=90, ha="right", va="top", fontsize="x-small"
        )
    legend(ax, {**lines, "95% band for a steady rate": band}, loc="best")
    ax.set(xlabel="Transformed time (events expected so far)", ylabel="Observed less expected events")
    return ax
