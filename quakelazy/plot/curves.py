"""ROC, gain, Molchan and reliability diagrams."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator

from quakelazy.plot.style import GREY, Results, axes, legend, line_styles, named, plain, scored


def roc(curves: Results, *, ax: Axes | None = None) -> Axes:
    """Hit rate against false alarm rate, with each curve's area. The diagonal is no skill."""
    ax = _curves(named(curves, "ql.roc", ["hit_rate", "area"]), "false_alarm_rate", "hit_rate", "area", (0, 1), ax)
    ax.set(xlabel="false alarm rate", ylabel="hit rate")
    return ax


def molchan(curves: Results, *, ax: Axes | None = None) -> Axes:
    """Miss rate against the share under alarm, with each area skill score. The diagonal is no skill."""
    ax = _curves(named(curves, "ql.molchan", ["miss_rate"]), "alarm_fraction", "miss_rate", "area_skill", (1, 0), ax)
    ax.set(xlabel="share under alarm", ylabel="share of earthquakes missed")
    return ax


def _curves(
    curves: dict[str, xr.Dataset], x: str, y: str, score: str, diagonal: tuple[int, int], ax: Axes | None
) -> Axes:
    ax, lines = axes(ax, (4.8, 4.6)), {}
    ax.plot([0, 1], diagonal, color=GREY, linewidth=0.8)
    for (name, curve), style in zip(curves.items(), line_styles(), strict=False):
        xs, ys = curve[x].values, curve[y].values
        # A curve has a point for every cell; only its corners show.
        corner = np.concatenate([[True], (ys[2:] != ys[:-2]), [True]])
        (lines[scored(name, curve[score])],) = ax.plot(
            xs[corner], ys[corner], color=style["color"], linestyle=style["linestyle"]
        )
    ax.set(xlim=(-0.01, 1.01), ylim=(-0.01, 1.01), aspect=1)
    legend(ax, lines, loc="upper right" if diagonal[0] else "lower right")
    return ax


def roc_gain(gains: Results, *, ax: Axes | None = None) -> Axes:
    """Chen's gain in skill against the false alarm rate. Above 0, the first curve is the better."""
    ax, lines = axes(ax), {}
    ax.axhline(0, color=GREY, linewidth=0.8)
    for (name, gain), style in zip(named(gains, "ql.roc_gain", ["skill_gain"]).items(), line_styles(), strict=False):
        (lines[plain(name)],) = ax.plot(
            gain.false_alarm_rate, gain.skill_gain, color=style["color"], linestyle=style["linestyle"]
        )
    ax.set_yscale("symlog", linthresh=1)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_locator(FixedLocator([-0.5, 0.5]))
    ax.yaxis.set_minor_formatter("{x:g}")
    ax.set(xlabel="false alarm rate", ylabel="gain in skill", xlim=(0, None))
    legend(ax, lines)
    return ax


def reliability(results: Results, *, ax: Axes | None = None) -> Axes:
    """Observed against forecast frequency, with the 16% to 84% range of the forecast's own catalogs.

    The inset shows the share of bins in each group. A group without earthquakes is a triangle on the axis.
    """
    found = named(results, "ql.reliability", ["predicted", "frequency"])
    values = np.concatenate([one[name].values for one in found.values() for name in ("predicted", "observed", "upper")])
    positive = values[values > 0] if (values > 0).any() else np.ones(1)
    low, high = positive.min() / 3, positive.max() * 3
    ax, marks = axes(ax, (5.2, 5.0)), {}
    inset = ax.inset_axes((0.7, 0.1, 0.27, 0.2))
    ax.plot([low, high], [low, high], color=GREY, linewidth=0.8)
    for n, ((name, one), style) in enumerate(zip(found.items(), line_styles(), strict=False)):
        x, seen, colour = one.predicted.values, one.observed.values, style["color"]
        ax.vlines(x, np.maximum(one.lower, low), np.maximum(one.upper, low), color=colour, alpha=0.45, linewidth=3)
        label = scored(name, one.exceedance, "exceedance ")
        (marks[label],) = ax.plot(x[seen > 0], seen[seen > 0], color=colour, marker=style["marker"], linestyle="none")
        ax.plot(
            x[seen == 0],
            np.full((seen == 0).sum(), low),
            "v",
            color=colour,
            fillstyle="none",
            clip_on=False,
            in_layout=False,
        )
        inset.bar(
            np.arange(len(x)) + 0.6 + 0.8 * (n + 0.5) / len(found),
            one.frequency,
            0.8 / len(found),
            color=colour,
            log=bool(one.frequency.any()),
        )
    inset.set_title("share of bins", fontsize="x-small", pad=2)
    inset.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    inset.tick_params(labelsize="xx-small", which="both")
    ax.set(xscale="log", yscale="log", xlim=(low, high), ylim=(low, high), aspect=1)
    ax.set(xlabel="forecast frequency per bin", ylabel="observed frequency per bin")
    legend(ax, marks, loc="upper left")
    return ax
