"""Completeness that varies in space and time, estimated from the catalog itself."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import xlogy

from quakelazy.results import Array

_ZONE_KM = 25.0
_NEIGHBOURS_IN_TIME = 100
_NEIGHBOURS_IN_SIZE = 50
_EVIDENCE = 10.0  # log-likelihood ratio needed to believe in a rise
_LARGEST_EXCESS = 1.5  # magnitudes are capped this far above the smallest, so that one large event says little


def reporting(age: Array, xyz: Array, mainshock: Array) -> tuple[Array, Array]:
    """For each event: how many years ago full reporting began around it, and the share reported before.

    Networks grow, so the rate of the nearest mainshocks may have one rise, by a factor of two or more.
    """
    span, count = age.max(), min(_NEIGHBOURS_IN_TIME, int(mainshock.sum()))
    if count < 20 or not span:
        return np.full(len(age), span), np.ones(len(age))
    zones, zone = np.unique(np.round(xyz / _ZONE_KM), axis=0, return_inverse=True)
    near = KDTree(xyz[mainshock]).query(zones * _ZONE_KM, count)[1]
    gone, before = np.sort(1 - age[mainshock][near] / span, axis=1).clip(1e-6, 1 - 1e-6), np.arange(count)
    early, late = before / gone, (count - before) / (1 - gone)
    evidence = xlogy(before, early / count) + xlogy(count - before, late / count)
    evidence[(2 * early > late) | (before > 0.8 * count)] = 0
    best = np.arange(len(zones)), evidence.argmax(axis=1)
    rose = evidence[best] > _EVIDENCE
    return (span * (1 - gone[best] * rose))[zone], np.where(rose, (early / late)[best], 1.0)[zone]


def threshold_rise(xyz: Array, mag: Array, reported: Array) -> Array:
    """How far the magnitude of completeness around each event is above the usual one.

    Raising the threshold raises the mean magnitude by as much. A locally high b-value lowers the mean,
    and rightly lowers the weight too, since fewer of those events stand for a large one.
    """
    if reported.sum() < 4 * _NEIGHBOURS_IN_SIZE:
        return np.zeros(len(mag))
    near = KDTree(xyz[reported]).query(xyz, _NEIGHBOURS_IN_SIZE)[1]
    mean = np.minimum(mag, mag.min() + _LARGEST_EXCESS)[reported][near].mean(axis=1)
    return mean - np.median(mean)
