"""Slow, dense versions of the methods, written straight from their definitions in the manual."""

import math

import numpy as np
import pandas as pd
from scipy import optimize


def z(values, axis):
    deviation = values.std(axis, keepdims=True)
    varies = deviation > 1e-9 * np.abs(values).max(axis, keepdims=True) + 1e-13
    return np.where(varies, (values - values.mean(axis, keepdims=True)) / np.where(varies, deviation, 1), 0)


def moore(values, wraps=False):
    """The sum over each 3 x 3 of the last two axes."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(1, 1)], "wrap" if wraps else "constant")
    padded = np.pad(padded, [(0, 0)] * (values.ndim - 2) + [(1, 1), (0, 0)])
    rows, cols = values.shape[-2:]
    return sum(padded[..., y : y + rows, x : x + cols] for y in range(3) for x in range(3))


def relative_intensity(n, region):
    counts = n.sum(0) * region
    return np.where(region, counts / counts.max(), np.nan)


def pattern_informatics(n, region, k1, variant="relm", fraction=None, bases=None, wraps=False, threshold=0):
    """From counts n(k, lat, lon): score, delta, analysed and hotspot."""
    n = n * region
    counts = n.sum(0)
    fraction = fraction or {"relm": 0.1, "chen": 0.3, "classic": 1.0}[variant]
    wanted = math.ceil(round(fraction * (region.sum() if variant == "relm" else (counts > 0).sum()), 9))
    analysed = (counts >= np.sort(counts[region])[::-1][wanted - 1]) & (counts > 0)
    s = (n if variant == "classic" else moore(n, wraps))[:, analysed].astype(float)
    if variant == "relm":
        s = z(z(s, 0), 1)
    i1, i2 = (
        (np.cumsum(part[::-1], 0) / np.arange(1, len(part) + 1)[:, None])[::-1][: bases or k1] for part in (s[:k1], s)
    )
    if variant == "classic":
        change = z(i2, 1) - z(i1, 1)
    elif variant == "relm":
        change = np.abs(i2 - i1)
    else:
        everywhere = np.zeros((len(i1), region.sum()))
        everywhere[:, analysed[region]] = z(i2 - i1, 0)
        change = np.abs(z(everywhere, 1))[:, analysed[region]]
    score = np.where(region, 0.0, np.nan)
    score[analysed] = change.mean(0) ** 2
    excess = score - score[region if variant == "chen" else analysed].mean()
    largest = excess[analysed].max()
    delta = excess / largest if largest > 1e-9 * score[analysed].mean() + 1e-20 else score * 0
    return {"score": score, "delta": delta, "analysed": analysed, "hotspot": analysed & (delta > threshold)}


def composite(n, region, k1, variant="relm", fraction=None, **options):
    intensity = relative_intensity(n, region)
    weight = np.where(intensity == 0, 1e-5, np.clip(intensity, 1e-4, 1e-1))
    hotspot = pattern_informatics(n, region, k1, variant, fraction, **options)["hotspot"]
    weight[(moore(hotspot * 1) > 0) & region] = 1
    return weight / np.nansum(weight)


def contingency(alarm, targets, valid, use_moore=False, wraps=False):
    alarm, struck = alarm & valid, (targets > 0) & valid
    near_target, near_alarm = (moore(cells * 1, wraps) > 0 if use_moore else cells for cells in (struck, alarm))
    a, b, c = (alarm & near_target).sum(), (alarm & ~near_target).sum(), (struck & ~near_alarm).sum()
    return a, b, c, valid.sum() - a - b - c


def roc(score, struck):
    """False alarm and hit rates for flat arrays, one point for each distinct score."""
    order = np.argsort(-score, kind="stable")
    last_of_tie = np.append(np.diff(score[order]) != 0, True)
    hits, false = np.cumsum(struck[order])[last_of_tie], np.cumsum(~struck[order])[last_of_tie]
    return np.append(0, false / false[-1]), np.append(0, hits / hits[-1])


def moore_roc(score, struck, region):
    """The same for maps, by the Moore rule: one contingency table for each distinct score."""
    thresholds = np.append(np.inf, np.unique(score[region])[::-1])
    alarm = (score >= thresholds[:, None, None]) & region
    a = (alarm & (moore(struck * 1) > 0)).sum((1, 2))
    b = alarm.sum((1, 2)) - a
    c = (struck & (moore(alarm.astype(np.int8)) == 0)).sum((1, 2))
    d = region.sum() - a - b - c
    return b / (b + d), a / (a + c)


def area(f, h, f_max):
    """Segment by segment, each cut at f_max. By the Moore rule a segment can run backwards."""
    total = 0.0
    for f1, f2, h1, h2 in zip(f[:-1], f[1:], h[:-1], h[1:], strict=True):
        if f1 != f2:
            left, right = min(f1, f_max), min(f2, f_max)
            total += (right - left) * (h1 + (h2 - h1) * ((left + right) / 2 - f1) / (f2 - f1))
    return total


def risk(counts_from, members, edges, region, time, n_c=1000, f_max=None, variant="classic", use_moore=False):
    """counts_from(j) is n(k, lat, lon) for magnitudes from mc + 0.1 j."""
    stop, values, n = np.searchsorted(edges, time, "right") - 1, [], counts_from(0)
    for member in range(members):
        large = counts_from(member)[:stop] * region
        enough = np.flatnonzero(np.cumsum(large.sum((1, 2))[::-1])[::-1] >= max(round(n_c * 10 ** (-0.1 * member)), 1))
        if not len(enough):
            continue
        k2 = enough[-1]
        k1 = np.searchsorted(edges, (pd.Timestamp(edges[k2]) - pd.DateOffset(years=13)).to_datetime64(), "right") - 1
        if k1 <= 0:
            continue
        struck = large[k2:].sum(0) > 0
        maps = relative_intensity(n[:k2], region), pattern_informatics(n[:k2], region, k1, variant)["score"].round(10)
        curves = [moore_roc(one, struck, region) if use_moore else roc(one[region], struck[region]) for one in maps]
        corners = np.union1d(curves[0][0], curves[1][0])
        heights = [np.interp(corners, np.maximum.accumulate(f), h) for f, h in curves]
        lead = np.mean(heights, 0) - corners
        limit = corners[lead >= lead.max() - 1e-12][0] if f_max is None else f_max
        values.append(area(*curves[0], limit) - area(*curves[1], limit))
    return np.mean(values) if values else np.nan


def arc(lat, lon, other_lat, other_lon):
    lat, lon, other_lat, other_lon = map(np.radians, (lat, lon, other_lat, other_lon))
    haversine = (
        np.sin((other_lat - lat) / 2) ** 2 + np.cos(lat) * np.cos(other_lat) * np.sin((other_lon - lon) / 2) ** 2
    )
    return 2 * 6371 * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


def reasenberg(
    events, tau_min=1, tau_max=10, p=0.95, x_k=0.5, x_meff=1.5, r_fact=10, horizontal_error=1.5, depth_error=2
):
    """Mainshock flags for a catalog in time order, trying every pair."""
    day = (events["time"].to_numpy() - events["time"].to_numpy()[0]) / np.timedelta64(1, "D")
    lat, lon, depth, mag = (events[name].to_numpy() for name in ("lat", "lon", "depth", "mag"))
    cluster, crack = np.arange(len(day)), 0.011 * 10 ** (0.4 * mag)

    def distance(i):
        across = np.maximum(arc(lat[i], lon[i], lat, lon) - 1.5 * horizontal_error, 0)
        return np.hypot(across, np.maximum(np.abs(depth - depth[i]) - depth_error, 0))

    for i in range(len(day)):
        earlier = np.flatnonzero(cluster[: i + 1] == cluster[i])[::-1]
        main = earlier[mag[earlier].argmax()]
        tau = -np.log(1 - p) * (day[i] - day[main]) / 10 ** (2 * (max((1 - x_k) * mag[main] - x_meff, 0) - 1) / 3)
        tau = np.clip(tau, tau_min, tau_max)
        near = (distance(i) <= r_fact * crack[i]) | ((tau > tau_min) & (distance(main) <= crack[main]))
        linked = near & (np.arange(len(day)) > i) & (day - day[i] < tau)
        cluster[np.isin(cluster, cluster[linked])] = cluster[i]
    mainshock = np.zeros(len(day), bool)
    for members in (np.flatnonzero(cluster == number) for number in np.unique(cluster)):
        mainshock[members[mag[members].argmax()]] = True
    return mainshock


def kernel_masses(sources, grid, row, col, gaussian, points=12):
    """The direct sum of kernels over one cell, by Gauss-Legendre on points x points."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    phi, lam = (
        np.radians(centre + nodes * step / 2)
        for centre, step in zip((grid.lat[row], grid.lon[col]), grid.step, strict=True)
    )
    phi, lam = np.meshgrid(phi, lam, indexing="ij")
    where = 6371 * np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], -1).reshape(-1, 1, 3)
    squared, width = ((where - sources[:, :3]) ** 2).sum(-1), sources[:, 3]
    density = np.exp(-squared / (2 * width**2)) / width**2 if gaussian else width / (squared + width**2) ** 1.5
    area = (np.outer(weights, weights) * np.cos(phi)).ravel() * np.prod(np.radians(grid.step)) * 6371**2 / 4
    return area @ density @ sources[:, 4] / (2 * np.pi)


def binned_b(counts, width):
    """b and the log-likelihood function of counts in bins from the first, the last being open. Found by search."""

    def log_likelihood(b):
        above = 10 ** (-b * width * np.arange(len(counts)))
        return counts @ np.log(above - np.append(above[1:], 0))

    best = optimize.minimize_scalar(lambda b: -log_likelihood(b), bounds=(0.01, 20), options={"xatol": 1e-10})
    return best.x, log_likelihood


def circle(n, grid, row, col, radius):
    """From counts n(lat, lon, bin), those of the region's cells within the radius of one cell, by bin."""
    return n[(arc(grid.lat[row], grid.lon[col], grid.lat[:, None], grid.lon) <= radius) & grid.region].sum(0)


def first_complete_bin(counts, min_events, local_mc):
    """For bins of 0.1."""
    return counts[:-1].argmax() + 2 if local_mc and counts.sum() >= min_events else 0


def b_value_map(n, grid, edges, radius, min_events, local_mc):
    maps = {name: np.full(grid.shape, np.nan) for name in ("a", "b", "events", "mc")}
    for cell in zip(*np.nonzero(grid.region), strict=True):
        counts = circle(n, grid, *cell, radius)
        first = first_complete_bin(counts, min_events, local_mc)
        maps["events"][cell] = counts[first:].sum()
        maps["mc"][cell] = edges[first]
        if counts[first:].sum() >= min_events and np.count_nonzero(counts[first:]) > 1:
            maps["b"][cell] = binned_b(counts[first:], 0.1)[0]
            maps["a"][cell] = np.log10(counts[first:].sum()) + maps["b"][cell] * edges[first]
    return maps


def law_shares(edges, b, corner=np.inf):
    above = 10 ** (-b * (edges - edges[0])) * np.exp(10 ** (1.5 * (edges[0] - corner)) - 10 ** (1.5 * (edges - corner)))
    return above - np.append(above[1:], 0)


def area_shares(grid):
    return np.where(grid.region, grid.area / grid.area[grid.region].sum(), np.nan)


def asperity(n, grid, edges, target_edges, radius, min_events, local_mc, floor):
    """The forecast for a window as long as the learning period, and the cells that took a local b."""
    everywhere = n[grid.region].sum(0)
    regional_b = binned_b(everywhere[first_complete_bin(everywhere, min_events, local_mc) :], 0.1)[0]
    rates = np.zeros((*grid.shape, len(target_edges)))
    is_local = np.zeros(grid.shape, bool)
    for cell in zip(*np.nonzero(grid.region), strict=True):
        counts = circle(n, grid, *cell, radius)
        first = first_complete_bin(counts, min_events, local_mc)
        b = regional_b
        if counts[first:].sum() >= min_events:
            local_b, log_likelihood = binned_b(counts[first:], 0.1)
            is_local[cell] = 2 * 1 - 2 * log_likelihood(local_b) < 2 * 0 - 2 * log_likelihood(regional_b)
            b = local_b if is_local[cell] else regional_b
        a = np.log10(n[cell][first:].sum() or 1e-300) + b * edges[first]
        rates[cell] = 10 ** (a - b * target_edges[0]) * law_shares(target_edges, b)
    background = rates.sum() * area_shares(grid)[..., None] * law_shares(target_edges, regional_b)
    return (1 - floor) * rates + floor * background, is_local


def ebel(mainshocks, grid, block, floor):
    """Each cell's share, for blocks that are made of whole cells."""
    west_of_180 = (grid.lon + 180) % 360 - 180
    shares = np.zeros(grid.shape)
    for lat, lon in mainshocks.select("lat", "lon").rows():
        if grid.locate(lat, lon)[0] >= 0:
            lon = (lon + 180) % 360 - 180
            cells = (grid.lat[:, None] // block == lat // block) & (west_of_180 // block == lon // block) & grid.region
            shares[cells] += grid.area[cells] / grid.area[cells].sum()
    return (1 - floor) * shares / shares.sum() + floor * area_shares(grid)


def kagan(events, grid, mc, width, reach, floor, points):
    """Each cell's share: every kernel at points x points places in every cell, from the centre of the event's cell."""
    (south, _), (west, _) = grid.bounds
    dlat, dlon = grid.step
    within = (np.arange(points) + 0.5) / points - 0.5
    lats = (grid.lat[:, None] + within * dlat)[:, :, None, None]
    lons = grid.lon[:, None] + within * dlon
    mass = np.zeros(grid.shape)
    for lat, lon, mag in events.select("lat", "lon", "mag").rows():
        r = arc(south + ((lat - south) // dlat + 0.5) * dlat, west + ((lon - west) // dlon + 0.5) * dlon, lats, lons)
        density = np.where(r <= reach, (1 + mag - mc) / np.sqrt(r**2 + width**2), 0)
        mass += (density * np.cos(np.radians(lats))).sum((1, 3))
    return (1 - floor) * mass / mass[grid.region].sum() + floor * area_shares(grid)
