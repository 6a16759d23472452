"""Scenes that depart from a smooth grey image with white noise, each with its known truth."""

import warnings

import numpy as np
import pytest
from scipy import linalg, ndimage

import cssd_cvx as cssd
from cssd_cvx.detection import MisfitWarning, choose_model

SPOTS = [(60, 110), (100, 170), (128, 80), (170, 150), (200, 105)]
ROWS, COLUMNS = np.ogrid[:256, :256]


def spot(place, width=2.5):
    return np.exp(-((ROWS - place[0]) ** 2 + (COLUMNS - place[1]) ** 2) / (2 * width**2))


def scene(seed=0, height=30):
    """A smooth background near 120, with noise of 1 and five spots."""
    background = 120 + 15 * np.sin(ROWS / 70) * np.cos(COLUMNS / 90) + 0.05 * COLUMNS
    return np.random.RandomState(seed).normal(background + height * sum(map(spot, SPOTS)), 1)


def finds_exactly(found, places):
    return sorted(found.labels[p] for p in places) == list(range(1, len(found.regions) + 1))


def said(*arguments, **options):
    """Decompose, and check that a misfit is said once, alike in the warning and in the report."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = cssd.decompose(*arguments, **options)
    misfit = found.to_dict()["misfit"]
    assert [(w.category, str(w.message)) for w in caught] == [(MisfitWarning, misfit)] * bool(
        misfit
    )
    return found


def rms(error):
    return np.sqrt(np.mean(error**2))


def baseline(t):
    return 200 + 100 * t + 60 * np.sin(4 * t) + 80 * np.exp(-3 * t)


def spectrum(width, seed=0):
    random, samples = np.random.RandomState(seed), np.arange(2000)
    centres = np.linspace(160, 1840, 8).astype(int) + random.randint(-20, 20, 8)
    heights = random.permutation(np.linspace(40, 225, 8))
    peaks = heights @ np.exp(-((samples - centres[:, None]) ** 2) / (2 * width**2))
    return random.normal(baseline(samples / 2000) + peaks, 1), baseline(samples / 2000), centres


def lorentzians(seed=0):
    random, samples = np.random.RandomState(seed), np.arange(2000)
    centres, widths = random.uniform(100, 1900, (20, 1)), random.uniform(5, 25, (20, 1))
    peaks = random.uniform(50, 300, 20) @ (1 / (1 + ((samples - centres) / widths) ** 2))
    return random.normal(baseline(samples / 2000) + peaks, 1), baseline(samples / 2000)


def test_the_plain_scene():
    assert finds_exactly(cssd.decompose(scene()), SPOTS)


@pytest.mark.parametrize(("size", "width"), [(64, 2.5), (128, 4), (256, 3)])
def test_the_background_does_not_swallow_a_soft_spot(size, width):
    place = (size // 3, size // 2)
    found = cssd.decompose((scene(height=0) + 30 * spot(place, width))[:size, :size], 0.2)
    assert finds_exactly(found, [place])
    assert found.regions[0].peak > 22


@pytest.mark.parametrize("width", [2, 6, 15, 40])
def test_a_spectrum_keeps_its_peaks(width):
    signal, truth, centres = spectrum(width)
    found = cssd.decompose(signal, 1)
    assert finds_exactly(found, centres)
    assert rms(found.smooth - truth) < (0.5 if width <= 15 else 10)


def test_overlapping_peaks_are_fitted_from_below():
    signal, truth = lorentzians()
    found = cssd.decompose(signal, 1, polarity="bright")
    assert min(found.anomaly.min(), found.solution.theta_a.min()) == 0
    # Overlapping tails never return to the baseline, so the valleys' height is the yardstick.
    valleys = ndimage.minimum_filter(signal - truth, 201)
    assert rms(found.smooth - truth) < 1.1 * rms(valleys)
    assert (found.smooth < signal + 6).all()


@pytest.mark.parametrize("ratio", [0.08, 1])
def test_a_round_part_on_black(ratio):
    outside = np.hypot(ROWS - 128, COLUMNS - 128) > 105
    found = cssd.decompose(np.where(outside, 0, scene()), ratio, ignore=outside)
    assert finds_exactly(found, SPOTS)
    assert found.noise == pytest.approx(1, rel=0.15)


def test_detect_leaves_ignored_samples_out_without_compression():
    outside = np.hypot(ROWS - 128, COLUMNS - 128) > 105
    model = choose_model(None, outside.shape, None, knots=7, spacing=4).model
    assert finds_exactly(cssd.detect(model, np.where(outside, 0, scene()), ignore=outside), SPOTS)


@pytest.mark.parametrize("form", ["nan", "ma", "CCDData", "Masked"])
def test_every_kind_of_mask_marks_missing_samples(form):
    missing = np.random.RandomState(1).rand(256, 256) < 0.01
    missing[20:50, 200:240], missing[tuple(np.transpose(SPOTS))] = True, False
    image = np.where(missing, np.nan if form == "nan" else 6e4, scene())
    if form == "ma":
        image = np.ma.array(image, mask=missing)
    elif form == "CCDData":
        image = pytest.importorskip("astropy.nddata").CCDData(image, mask=missing, unit="adu")
    elif form == "Masked":
        image = pytest.importorskip("astropy.utils.masked").Masked(image, mask=missing)
    found = cssd.decompose(image)
    assert finds_exactly(found, SPOTS)
    assert found.choices["ignored_samples"] == missing.sum()
    assert not found.mask[missing].any()


@pytest.mark.parametrize(("form", "ratio"), [("gap", 0.2), ("random", 1), ("falling", 0.2)])
def test_the_bases_follow_uneven_positions(form, ratio):
    random = np.random.RandomState(0)
    x = np.r_[np.linspace(0, 4, 500), np.linspace(7, 10, 500)]
    if form != "gap":
        x = np.sort(random.uniform(0, 10, 1000))[:: 1 if form == "random" else -1]
    signal, spikes = random.normal(30 * np.sin(x) + 10 * x, 0.01), [120, 480, 800]
    signal[spikes] += 0.5
    found = cssd.decompose(signal, ratio, x=x)
    assert finds_exactly(found, spikes)
    assert sorted(r["x"][0] for r in found.to_dict()["regions"]) == sorted(x[spikes])


@pytest.mark.parametrize(("n", "ratio", "cycles"), [(250_000, 1, 20), (40_000, 0.08, 2)])
def test_long_signals(n, ratio, cycles):
    signal = np.random.RandomState(0).normal(50 * np.sin(2 * np.pi * cycles * np.arange(n) / n), 1)
    pulses = (np.linspace(0.05, 0.93, 10) * n).astype(int)
    signal[pulses[:, None] + np.arange(-10, 10)] += 20
    found = cssd.decompose(signal, ratio)
    assert finds_exactly(found, pulses)
    assert found.choices["kind"] == (None if ratio == 1 else "dct")


@pytest.mark.parametrize("ratio", [0.08, 0.3, 1])
def test_steps_in_a_baseline_do_not_hide_spikes_in_silence(ratio):
    t, spikes = np.linspace(0, 1, 2000), [200, 1000, 1800]
    signal = np.random.RandomState(0).normal(baseline(t) + 80 * (t > 0.3) - 120 * (t > 0.7), 1)
    signal[spikes] += 50
    found = said(signal, ratio)
    assert found.misfit or found.mask[spikes].all()


def coloured(seed=0):
    shading = scene(seed, height=0)[:128, :128, None] * [1.2, 1.0, 0.6]
    return shading + np.random.RandomState(seed + 1).normal(size=shading.shape)


def test_a_clean_colour_image():
    image = coloured()
    found = cssd.decompose(image, 0.3)
    assert found.passed
    assert (found.labels.shape, found.smooth.shape) == (image.shape[:2], image.shape)
    assert rms(found.smooth - image) < 1.5


@pytest.mark.parametrize("kind", ["orthonormal", "matched"])
def test_a_stain_of_unchanged_luminance(kind):
    stain = spot((40, 90), 4)[:128, :128, None] * [30, -30 * 0.299 / 0.587, 0]
    found = cssd.decompose(coloured() + stain, kind=kind)
    assert finds_exactly(found, [(40, 90)])
    np.testing.assert_allclose(found.anomaly[40, 90], stain[40, 90], atol=8)


def test_a_grey_image_saved_in_colour_gives_the_same_regions():
    assert finds_exactly(cssd.decompose(np.dstack([scene().round()] * 3).astype(np.uint8)), SPOTS)


def test_a_star_hides_no_spot():
    found = cssd.decompose(scene() + 60_000 * spot((30, 225), 2))
    assert finds_exactly(found, [*SPOTS, (30, 225)])


@pytest.mark.parametrize("mean", [0.05, 0.5])
def test_sparse_counts_are_not_flagged_in_silence(mean):
    found = said(np.random.RandomState(0).poisson(mean, (256, 256)), 1)
    assert found.passed or found.misfit


def test_clipping_is_not_flagged_in_silence():
    image = scene(height=-30)
    image = np.minimum(image + 255 - np.quantile(image, 0.36), 255)
    found = said(image, 1)
    assert len(found.regions) <= 7 or "clipped" in found.misfit


@pytest.mark.parametrize("rows", [32, 64])
def test_noise_may_come_after_the_sensing(rows):
    random, shape = np.random.RandomState(0), (64, 64)
    A = [(linalg.hadamard(64)[np.sort(random.permutation(64)[:rows])] + 1) / 2 for _ in shape]
    image = 100 + ROWS[:64] * 0.2 + COLUMNS[:, :64] * 0.1
    ys = [random.normal(A[0] @ image @ A[1].T, 5) for _ in range(10)]
    model = choose_model(A, shape, ys[0], spacing=1).model
    assert sum(not cssd.detect(model, y).passed for y in ys) <= 1
    image[30:33, 40:43] += 10
    assert finds_exactly(cssd.detect(model, random.normal(model.compress(image), 5)), [(31, 41)])


def test_patterns_that_are_no_kronecker_product():
    random, places = np.random.RandomState(0), [(15, 45), (40, 20)]
    A = random.randint(0, 2, (800, 64 * 64))
    image = (scene(height=0) + 30 * spot(places[0], 2) - 30 * spot(places[1], 2))[:64, :64]
    y = A @ image.ravel()
    assert finds_exactly(cssd.detect(choose_model(A, (64, 64), y).model, y), places)
