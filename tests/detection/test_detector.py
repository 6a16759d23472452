import json

import numpy as np
import pytest
from scipy import ndimage, stats

import cssd_cvx as cssd
from cssd_cvx.detection.scores import relative_error
from cssd_cvx.sensing import sensing_matrices
from cssd_cvx.synthetic import workload

SHAPE, NOISE = (72, 90), 0.01
BRIGHT, DARK = np.s_[20:27, 30:37], np.s_[50:57, 60:67]


def build(kind="gaussian", sizes=(40, 50)):
    A = sensing_matrices(sizes, SHAPE, kind) if kind else None
    B = [cssd.bspline_basis(n) for n in SHAPE]
    return cssd.Model(A, B, [cssd.identity_basis(n) for n in SHAPE])


def clean(seed=0):
    return np.random.RandomState(seed).normal(np.linspace(1, 2, SHAPE[1]), NOISE, SHAPE)


@pytest.fixture(scope="module")
def spots():
    signal = clean()
    signal[BRIGHT] += 0.4
    signal[DARK] -= 0.2
    model = build()
    return model, model.compress(signal)


def test_regions_are_ranked_outlined_and_unshrunk(spots):
    found = cssd.detect(*spots)
    bright, dark = found.regions
    assert (bright.box, dark.box) == (((20, 27), (30, 37)), ((50, 57), (60, 67)))
    assert (bright.position, dark.position) == ((23, 33), (53, 63))
    assert (found.labels[BRIGHT] == 1).all()
    assert (found.labels[DARK] == 2).all()
    assert bright.area == dark.area == 49 == found.mask.sum() / 2
    assert dark.peak == found.anomaly.min()
    assert found.score == bright.score > dark.score > found.threshold
    assert found.anomaly[DARK].mean() == pytest.approx(-0.2, abs=0.01)
    assert found.solution.anomaly[DARK].mean() > -0.18
    assert np.abs(found.smooth - np.linspace(1, 2, SHAPE[1])).max() < 2 * NOISE
    assert found.noise == pytest.approx(NOISE, rel=0.06)
    assert found.solution.certificate.optimal


@pytest.mark.parametrize(("polarity", "place"), [("dark", (53, 63)), ("bright", (23, 33))])
def test_polarity_keeps_one_sign(spots, polarity, place):
    assert [r.position for r in cssd.detect(*spots, polarity=polarity).regions] == [place]


def test_ignored_samples_are_never_flagged(spots):
    ignore = np.zeros(SHAPE, bool)
    ignore[BRIGHT] = ignore[50, :] = True
    found = cssd.detect(*spots, ignore=ignore)
    assert [r.box for r in found.regions] == [((51, 57), (60, 67))]


@pytest.mark.parametrize("unit", [1e-90, 1e-12, 1e12, 1e90])
def test_units_do_not_matter(spots, unit):
    model, y = spots
    plain, scaled = cssd.detect(model, y), cssd.detect(model, unit * y)
    other = cssd.Model([unit * model.A[0], model.A[1]], list(model.B), list(model.Ba))
    np.testing.assert_array_equal(plain.labels, scaled.labels)
    np.testing.assert_array_equal(plain.labels, cssd.detect(other, unit * y).labels)
    assert (scaled.score, scaled.noise / unit) == pytest.approx((plain.score, plain.noise), 1e-3)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_units_whose_squares_are_no_floats_are_refused(spots, unit):
    model, y = spots
    with pytest.raises(cssd.InputError, match="rescale"):
        cssd.detect(model, unit * y)
    with pytest.raises(cssd.InputError, match="rescale"):
        cssd.decompose(unit * y)


@pytest.mark.parametrize("form", [{"epsilon": 1.0}, {"lam": 0.1}])
def test_a_given_bound_refers_to_the_stated_program(spots, form):
    found = cssd.detect(*spots, **form)
    assert cssd.certify(*spots, found.solution.theta, found.solution.theta_a, **form).optimal
    assert len(found.regions) == 2


def test_a_bound_that_zeroes_the_anomaly_flags_nothing(spots):
    assert not cssd.detect(*spots, epsilon=1e3).regions


def test_measurement_error_goes_into_epsilon_but_not_into_the_noise(spots):
    given = cssd.detect(*spots, epsilon=0.75, measurement_error=0.25)
    assert given.solution.certificate.residual == pytest.approx(1.0)
    model = build("orthonormal")
    y = model.compress(clean())
    rounded = np.round(y / 0.03) * 0.03
    error = np.linalg.norm(rounded - y)
    found = cssd.detect(model, rounded, measurement_error=error)
    assert found.noise == pytest.approx(NOISE, rel=0.08)
    assert (
        cssd.detect(model, rounded, measurement_error=3 * error).choices["epsilon"] >= 2.99 * error
    )


def test_the_report_is_json_and_repeats_the_solve():
    model, signal = build("orthonormal"), clean()
    signal[BRIGHT] += 0.4
    found = cssd.detect(model, model.compress(signal))
    report = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    again = cssd.solve(model, found.y, epsilon=report["choices"]["epsilon"], solver="fast")
    np.testing.assert_allclose(again.theta_a, found.solution.theta_a, atol=1e-6)
    assert report["regions"][0]["box"] == [[20, 27], [30, 37]]


@pytest.mark.parametrize("kind", ["gaussian", "subsample", None])
def test_false_alarms_keep_to_the_level(kind):
    model, level, trials = build(kind), 0.2, 100
    runs = [cssd.detect(model, model.compress(clean(s)), false_alarm=level) for s in range(trials)]
    assert sum(bool(run.regions) for run in runs) <= stats.binom.ppf(0.9, trials, level)
    assert all((run.score > run.threshold) == bool(run.regions) for run in runs)
    # The level is not kept by never flagging: scores come close to the threshold.
    assert np.median([run.score / run.threshold for run in runs]) > 0.75


@pytest.mark.parametrize(
    ("name", "changes"),
    [("1d", {}), ("1d", {"ratio": 1}), ("2d", {}), ("3d", {"shape": (40, 64, 64)})],
)
@pytest.mark.parametrize(("noise", "error"), [(0, 1e-6), (0.002, 0.1)])
def test_workloads_are_recovered(name, changes, noise, error):
    w = workload(name, noise=noise, **changes)
    found = cssd.detect(w.model, w.y)
    assert relative_error(w.anomaly, found.anomaly) < error
    assert found.solution.certificate.optimal
    parts, count = ndimage.label(w.anomaly)
    assert set(parts[found.mask]) >= set(range(1, count + 1))
    assert all(w.anomaly[region.position] for region in found.regions)


def test_a_patch_of_heavy_noise_does_not_outrank_a_defect():
    signal = clean()
    signal[10:60, 5:35] += np.random.RandomState(1).normal(0, 3 * NOISE, (50, 30))
    signal[30:33, 60:63] += 7 * NOISE
    assert cssd.detect(build(None), signal).labels[31, 61] == 1


def test_a_strip_along_the_frame_is_flagged_but_ranked_lower():
    signal = clean()
    signal[0, 30:60] -= 0.3
    signal[DARK] -= 0.1
    found = cssd.detect(build(None), signal)
    assert (found.labels[53, 63], found.labels[0, 45]) == (1, 2)


@pytest.mark.parametrize(
    "option",
    [
        {"false_alarm": 0},
        {"false_alarm": 1},
        {"polarity": "black"},
        {"noise": -1},
        {"epsilon": 1, "lam": 1},
        {"solver": "best"},
        {"ignore": np.zeros((3, 3), bool)},
        {"measurement_error": np.nan},
    ],
)
def test_bad_options_are_named(spots, option):
    with pytest.raises(cssd.InputError, match=next(iter(option))):
        cssd.detect(*spots, **option)
