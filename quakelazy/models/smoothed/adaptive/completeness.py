"""Completeness that varies in space and time, estimated from the catalog itself."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import xlogy

from quakelazy.results import Array

_ZONE_KM = 25.0
_NEIGHBOURS_IN_TIME = 100
_NEIGHBOURS_IN_SIZE = 50
_EVIDENCE = 10.0  # log-likelihood ratio needed to believe in a rise
_LARGEST_EXCESS = 1.5  # magnitudes are capped this far above the smallest, so that one large event says little


class Reporting(NamedTuple):
    """For each event, how the catalog has reported its surroundings."""

    years: Array  # since full reporting began
    earlier_share: Array  # of the events before that which were reported


def reporting(age: Array, xyz: Array, mainshock: Array) -> Reporting:
    """Networks grow, so the rate of the nearest mainshocks may have one rise, by a factor of two or more."""
    span = age.max()
    count = min(_NEIGHBOURS_IN_TIME, int(mainshock.sum()))
    if count < 20 or not span:
        return Reporting(np.full(len(age), span), np.ones(len(age)))
    zones, zone = np.unique(np.round(xyz / _ZONE_KM), axis=0, return_inverse=True)
    _, near = KDTree(xyz[mainshock]).query(zones * _ZONE_KM, count)
    # Each neighbour's time is a candidate for the rise, as a share of the catalog's span.
    elapsed = np.sort(1 - age[mainshock][near] / span, axis=1).clip(1e-6, 1 - 1e-6)
    before = np.arange(count)
    early_rate = before / elapsed
    late_rate = (count - before) / (1 - elapsed)
    evidence = xlogy(before, early_rate / count) + xlogy(count - before, late_rate / count)
    evidence[(2 * early_rate > late_rate) | (before > 0.8 * count)] = 0
    best = np.arange(len(zones)), evidence.argmax(axis=1)
    rose = evidence[best] > _EVIDENCE
    years = span * np.where(rose, 1 - elapsed[best], 1.0)
    earlier_share = np.where(rose, (early_rate / late_rate)[best], 1.0)
    return Reporting(years[zone], earlier_share[zone])


def threshold_rise(xyz: Array, mag: Array, reported: Array) -> Array:
    """How far the magnitude of completeness around each event is above the usual one.

    Raising the threshold raises the mean magnitude by as much. A locally high b-value lowers the mean,
    and rightly lowers the weight too, since fewer of those events stand for a large one.
    """
    if reported.sum() < 4 * _NEIGHBOURS_IN_SIZE:
        return np.zeros(len(mag))
    _, near = KDTree(xyz[reported]).query(xyz, _NEIGHBOURS_IN_SIZE)
    mean = np.minimum(mag, mag.min() + _LARGEST_EXCESS)[reported][near].mean(axis=1)
    return mean - np.median(mean)
