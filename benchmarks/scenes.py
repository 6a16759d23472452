"""Generated scenes that depart from a smooth grey image with white noise, each with its truth.

Each function takes a seed last. `quality.py` runs them on many seeds, and the tests on one.
"""

from typing import NamedTuple

import numpy as np

import cssd_cvx as cssd


class Scene(NamedTuple):
    """A signal, the centres of its defects, and its background if the error of that counts."""

    signal: np.ndarray
    places: list
    options: dict
    background: np.ndarray | None = None

    def decompose(self, seed=0):
        return cssd.decompose(self.signal, seed=seed, **self.options)

    def is_found(self, found):
        """Whether there is one region on each defect, and no other."""
        labels = sorted(found.labels[place] for place in self.places)
        return labels == list(range(1, len(found.regions) + 1))


def bump(size, place, width):
    rows, columns = np.ogrid[:size, :size]
    return np.exp(-((rows - place[0]) ** 2 + (columns - place[1]) ** 2) / (2 * width**2))


def shading(size, random):
    """A smooth background near 120."""
    rows, columns = np.ogrid[:size, :size]
    down, across = random.uniform(0, 6, 2)
    return 120 + 15 * np.sin(rows / 70 + down) * np.cos(columns / 90 + across) + 0.05 * columns


def spots(ratio, seed):
    """Five spots of height 30 on 256 × 256, with noise of 1."""
    random = np.random.RandomState(seed)
    places = np.array([(60, 110), (100, 170), (128, 80), (170, 150), (195, 105)])
    places = list(map(tuple, places + random.randint(-8, 9, places.shape)))
    image = shading(256, random) + 30 * sum(bump(256, place, 2.5) for place in places)
    return Scene(random.normal(image, 1), places, {"ratio": ratio})


def soft_spot(size, width, seed):
    random = np.random.RandomState(seed)
    place = tuple(random.randint(size // 4, 3 * size // 4, 2))
    image = shading(size, random) + 30 * bump(size, place, width)
    return Scene(random.normal(image, 1), [place], {"ratio": 0.2})


def squares(side, ratio, seed):
    """Six sharp squares of height 40 on 160 × 160."""
    random = np.random.RandomState(seed)
    image = random.normal(shading(160, random), 0.5 if side == 1 else 2)
    cells = random.choice(25, 6, replace=False)
    places = list(map(tuple, np.c_[cells // 5, cells % 5] * 30 + random.randint(10, 22, (6, 2))))
    for row, column in np.subtract(places, side // 2):
        image[row : row + side, column : column + side] += 40
    return Scene(image, places, {"ratio": ratio})


def disc(radius, ratio, seed):
    """A wide, sharp defect of height 12 on 200 × 200, with noise of 2."""
    random = np.random.RandomState(seed)
    place = tuple(random.randint(60, 140, 2))
    image = shading(200, random) + 12 * (bump(200, place, radius) > np.exp(-0.5))
    return Scene(random.normal(image, 2), [place], {"ratio": ratio})


def lamp(ratio, seed):
    """No defect, but 2.5 times the noise where the light is brightest."""
    random = np.random.RandomState(seed)
    light = bump(128, random.uniform(0, 128, 2), 30)
    return Scene(random.normal(100 + 100 * light, 1 + 1.5 * light), [], {"ratio": ratio})


def round_part(ratio, seed):
    scene, outside = spots(ratio, seed), bump(256, (128, 128), 105) < np.exp(-0.5)
    options = scene.options | {"ignore": outside}
    return scene._replace(signal=np.where(outside, 0, scene.signal), options=options)


def star(seed):
    scene, place = spots(0.08, seed), (30, 225)
    signal = scene.signal + 60_000 * bump(256, place, 2)
    return scene._replace(signal=signal, places=[*scene.places, place])


def colour(stained, kind, seed):
    """A colour image, perhaps with a red stain of unchanged luminance."""
    random, place = np.random.RandomState(seed), (40, 90)
    stain = stained * bump(128, place, 4)[..., None] * [30, -30 * 0.299 / 0.587, 0]
    image = random.normal(shading(128, random)[..., None] * [1.2, 1.0, 0.6] + stain, 1)
    return Scene(image, [place] * stained, {"ratio": 0.08 if stained else 0.3, "kind": kind})


def baseline(n):
    t = np.arange(n) / n
    return 200 + 100 * t + 60 * np.sin(4 * t) + 80 * np.exp(-3 * t)


def spectrum(width, seed):
    """Eight Gaussian peaks at 40 to 225 times the noise."""
    random = np.random.RandomState(seed)
    centres = np.linspace(160, 1840, 8).astype(int) + random.randint(-20, 20, 8)
    heights = random.permutation(np.linspace(40, 225, 8))
    peaks = heights @ np.exp(-((np.arange(2000) - centres[:, None]) ** 2) / (2 * width**2))
    return Scene(random.normal(baseline(2000) + peaks, 1), centres, {"ratio": 1}, baseline(2000))


def lorentzians(seed):
    """Twenty peaks that overlap, so that they cannot be counted."""
    random = np.random.RandomState(seed)
    centres, widths = random.uniform(100, 1900, (20, 1)), random.uniform(5, 25, (20, 1))
    peaks = random.uniform(50, 300, 20) @ (1 / (1 + ((np.arange(2000) - centres) / widths) ** 2))
    options = {"ratio": 1, "polarity": "bright"}
    return Scene(random.normal(baseline(2000) + peaks, 1), None, options, baseline(2000))


def uneven(form, ratio, seed):
    """Three spikes, at positions that have a "gap", are "random", or are random and "falling"."""
    random = np.random.RandomState(seed)
    x = np.r_[np.linspace(0, 4, 500), np.linspace(7, 10, 500)]
    if form != "gap":
        x = np.sort(random.uniform(0, 10, 1000))[:: 1 if form == "random" else -1]
    signal, spikes = random.normal(30 * np.sin(x) + 10 * x, 0.01), [120, 480, 800]
    signal[spikes] += 0.5
    return Scene(signal, spikes, {"ratio": ratio, "x": x})


def pulses(n, cycles, ratio, seed):
    signal = np.random.RandomState(seed).normal(50 * np.sin(2 * np.pi * cycles * np.arange(n) / n))
    places = (np.linspace(0.05, 0.93, 10) * n).astype(int)
    signal[places[:, None] + np.arange(-10, 10)] += 20
    return Scene(signal, places, {"ratio": ratio})
