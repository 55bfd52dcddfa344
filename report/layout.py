"""Where the nodes go: on the file's coordinates where it has them, else by their hop distances."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from braidcast.network.model import Network

Points = NDArray[np.float64]

WIDTH, MAX_HEIGHT, MARGIN = 1000.0, 820.0, 56.0
PIVOTS = 40
ALL_PAIRS_UP_TO = 1200  # nodes; beyond that, the steps that compare every pair are left out
STRESS_STEPS = 60
MAX_STRETCH = 1.4  # to fill the width, where the coordinates are not the file's


class Layout(NamedTuple):
    unit: float  # the size of marks, which shrink as they multiply
    points: list[tuple[float, float]]
    height: int


def lay_out(network: Network) -> Layout:
    count = len(network.names)
    unit = min(1.35, max(0.14, 3.4 / count**0.38))
    height = min(MAX_HEIGHT, 380 + 14.0 * count)
    spacing = min(52 * unit, 0.55 * math.sqrt(WIDTH * height / count))
    points = _place(network, WIDTH - 3 * MARGIN, height - 2 * MARGIN, spacing)
    points += [(WIDTH - points[:, 0].max()) / 2, MARGIN]
    bottom = round(float(points[:, 1].max()) + MARGIN)
    return Layout(unit, [(x, y) for x, y in points.tolist()], bottom)


def _place(network: Network, width: float, height: float, spacing: float) -> Points:
    """Points within the box, with y downwards, about `spacing` apart or more. Always the same."""
    count, random = len(network.names), np.random.default_rng(0)
    known = np.array(list(network.positions.values())).reshape(-1, 2)
    if 2 * len(known) >= count and np.ptp(known, axis=0).any():
        points = _from_coordinates(network, known, random)
    elif 2 * len(network.u) == count * (count - 1) > 6:  # hops say nothing, and chords hide no node
        angles = np.arange(count) * 2 * math.pi / count
        points = np.stack((-MAX_STRETCH * np.cos(angles), np.sin(angles)), axis=1)
    else:
        points = _from_distances(network, random)
        across, up = np.ptp(points, axis=0)
        if network.source in network.numbers and points[network.numbers[network.source], 0] > 0:
            points[:, 0] *= -1  # data flows from left to right
        points[:, 0] *= min(max(width / height * up / across, 1), MAX_STRETCH)
    points = _fit(points * [1, -1], width, height)
    if count <= ALL_PAIRS_UP_TO:
        points = _fit(
            _spread(points + random.normal(0, 1e-3, points.shape), spacing), width, height
        )
    return points


def _from_coordinates(network: Network, known: Points, random: np.random.Generator) -> Points:
    if network.geographic:
        eastward = known[:, 0] % 360
        if np.ptp(eastward) < np.ptp(known[:, 0]) - 90:  # it spans the date line
            known[:, 0] = eastward
        known[:, 0] *= math.cos(math.radians(min(70.0, abs(float(np.median(known[:, 1]))))))
    points = np.full((len(network.names), 2), np.nan)
    points[list(network.positions)] = known
    # A node without coordinates goes beside its neighbours, on the side away from the middle.
    middle, step = known.mean(axis=0), 0.05 * float(np.ptp(known, axis=0).max())
    queue = list(network.positions)
    for node in queue:
        for other in _neighbours(network, node):
            if np.isnan(points[other, 0]):
                near = np.nanmean(points[_neighbours(network, other)], axis=0)
                away = (near - middle) / (np.linalg.norm(near - middle) + step)
                direction = away + random.normal(0, 0.6, 2)
                points[other] = near + step * direction / np.linalg.norm(direction)
                queue.append(other)
    for i, node in enumerate(np.flatnonzero(np.isnan(points[:, 0])).tolist()):  # in rows underneath
        points[node] = known.min(axis=0) + step * np.array([i % 20, -1 - i // 20])
    return points


def _from_distances(network: Network, random: np.random.Generator) -> Points:
    """Pivot MDS (Brandes and Pich), refined by stress majorisation (Gansner, Koren and North)."""
    count = len(network.names)
    neighbours = [_neighbours(network, node) for node in range(count)]
    everyone = count <= ALL_PAIRS_UP_TO
    starts = random.permutation(count)
    hops = np.array(
        [_hops(neighbours, int(node)) for node in starts[: count if everyone else PIVOTS]]
    )
    hops[hops < 0] = hops.max() + 1  # parts that no link joins lie just beyond reach
    squares = hops[:PIVOTS].T ** 2.0
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    left, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    points: Points = left[:, :2] * np.sqrt(sizes[:2])
    points *= hops.max() / (np.ptp(points) or 1)
    points += random.normal(0, 0.1, points.shape)  # parts nodes that have the same neighbours
    if everyone:
        wanted = hops[np.argsort(starts)].astype(float)
        weights = np.divide(1, wanted**2, out=np.zeros_like(wanted), where=wanted > 0)
        for _ in range(STRESS_STEPS * (5 if count < 200 else 1)):
            push = weights * wanted / np.maximum(_distances(points), 1e-9)
            moved = weights @ points + push.sum(axis=1)[:, None] * points - push @ points
            points = (points + 3 * moved / weights.sum(axis=1)[:, None]) / 4
    points -= points.mean(axis=0)
    return np.asarray(points @ np.linalg.svd(points, full_matrices=False)[2].T)  # long side across


def _neighbours(network: Network, node: int) -> list[int]:
    return [network.u[link] + network.v[link] - node for link in network.incident[node]]


def _hops(neighbours: list[list[int]], start: int) -> list[int]:
    hops, queue = [-1] * len(neighbours), [start]
    hops[start] = 0
    for node in queue:
        for other in neighbours[node]:
            if hops[other] < 0:
                hops[other] = hops[node] + 1
                queue.append(other)
    return hops


def _distances(points: Points) -> Points:
    x, y = points.T
    return np.asarray(np.hypot(x[:, None] - x, y[:, None] - y))


def _spread(points: Points, spacing: float) -> Points:
    """Push apart the nodes that would hide each other, as those of one city do."""
    for _ in range(60 if len(points) < 200 else 15):
        apart = _distances(points)
        np.fill_diagonal(apart, np.inf)
        push = np.maximum(0, spacing - apart) / np.maximum(apart, 1e-9)
        if push.max() < 0.02:
            break
        move = 0.4 * (push.sum(axis=1)[:, None] * points - push @ points)
        points = points + move * np.minimum(1, spacing / 2 / (np.hypot(*move.T) + 1e-9))[:, None]
    return points


def _fit(points: Points, width: float, height: float) -> Points:
    span = np.maximum(np.ptp(points, axis=0), 1e-300)
    return np.asarray((points - points.min(axis=0)) / max(span[0] / width, span[1] / height))
