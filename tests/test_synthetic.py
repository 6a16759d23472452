import numpy as np
import pytest
from scipy import ndimage

import cssd_cvx as cssd
from cssd_cvx.synthetic import workload


@pytest.mark.parametrize(
    ("name", "measurements", "theta", "theta_a", "nonzeros", "noise"),
    [
        ("1d", (100,), (5,), (500,), 4, 0.001),
        ("2d", (99, 99), (4, 4), (88, 88), 247, 0.005),
        ("large", (579, 579), (4, 4), (512, 512), 360, 0.005),
        ("3d", (37, 75, 75), (4, 4, 4), (16, 32, 32), 270, 0.005),
    ],
)
def test_definitions(name, measurements, theta, theta_a, nonzeros, noise):
    w = workload(name)
    assert (w.y.shape, w.theta.shape, w.theta_a.shape) == (measurements, theta, theta_a)
    assert np.count_nonzero(w.theta_a) == nonzeros
    assert np.std(w.signal - w.smooth - w.anomaly) == pytest.approx(noise, rel=0.1)
    clean = w.model.compress(w.smooth + w.anomaly)
    assert np.linalg.norm(w.y - clean) == pytest.approx(w.epsilon)


@pytest.mark.parametrize("seed", range(3))
def test_the_image_has_eleven_separate_blobs(seed):
    w = workload("2d", seed)
    assert ndimage.label(w.theta_a)[1] == 11
    assert 0.1 <= w.theta_a[w.theta_a != 0].min() <= w.theta_a.max() <= 0.2
    assert np.abs(w.smooth).mean() == pytest.approx(0.21)


def test_the_signal_does_not_depend_on_the_sensing():
    np.testing.assert_array_equal(workload("1d", 3, ratio=1).y, workload("1d", 3).signal)


@pytest.mark.parametrize(
    ("name", "options"), [("4d", {}), ("2d", {"shape": (30, 30)}), ("2d", {"knots": (3,)})]
)
def test_bad_arguments(name, options):
    with pytest.raises(cssd.InputError):
        workload(name, **options)
