"""Past counts of earthquakes, and the laws fitted to them."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from quakelazy.evaluation.consistency import number
from quakelazy.plot.style import BLUE, VERMILION, axes

_MOST_STEPS = 2000


def fit_counts(counts: ArrayLike, *, ax: Axes | None = None) -> Axes:
    """The distribution of past counts, with the Poisson and negative binomial laws that `ql.fit_counts` fits to them.

    Parameters
    ----------
    counts : array_like
        Numbers of events in two or more periods of equal length.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    References
    ----------
    Schorlemmer et al. (2010), First results of the Regional Earthquake Likelihood Models experiment, Figure 4.

    Examples
    --------
    >>> ql.plot.fit_counts([3, 30, 8, 12, 45, 9, 14]).get_legend().get_texts()[1].get_text()
    'Poisson, mean 17.3 (AIC 102.6)'
    """
    fit = number.fit_counts(counts).compute()
    observed = np.sort(np.asarray(counts))
    mean = float(fit["mean"])
    last = int(1.15 * observed[-1]) + 2
    ax = axes(ax)
    shares = np.arange(len(observed) + 1) / len(observed)
    ax.step([0, *observed, last], [*shares, 1], where="post", color="black", label=f"observed, {len(observed)} periods")
    steps = np.unique(np.linspace(0, last, min(last + 1, _MOST_STEPS)).round())
    laws = [
        (mean, BLUE, "-", f"Poisson, mean {mean:.1f} (AIC {float(fit.poisson_aic):.1f})"),
        (float(fit.variance), VERMILION, "--", f"negative binomial (AIC {float(fit.negative_binomial_aic):.1f})"),
    ]
    for variance, colour, dashes, label in laws:
        law, shape = number.count_distribution(mean, variance)
        ax.step(steps, law.cdf(steps, *shape), where="post", color=colour, linestyle=dashes, label=label)
    ax.set(xlabel="earthquakes in a period", ylabel="share of periods with at most as many", xlim=(0, last))
    ax.legend(fontsize="small", loc="lower right")
    return ax
