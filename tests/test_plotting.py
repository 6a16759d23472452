import io

import numpy as np
import pytest

from cssd_cvx import InputError
from cssd_cvx.plotting import overview, score_plot


def drawn(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=20)
    return {axes.get_title(): axes for axes in figure.axes}


def spot(shape, at):
    anomaly = np.zeros(shape)
    anomaly[at] = -3.0
    return np.ones([1 + n // 2 for n in shape]), np.ones(shape), anomaly, (anomaly != 0) * 1


def test_an_image_has_a_centred_anomaly_scale_and_a_box_round_the_region():
    panels = drawn(overview(*spot((20, 30), (0, 17)), title=r"cost $\nonsense$"))
    assert panels["Anomaly"].images[0].get_clim() == (-3, 3)
    assert panels["Anomaly"].get_ylim() == (19.5, -0.5)
    (box,) = panels["Background + anomaly"].patches
    assert box.get_center() == pytest.approx((17, 0))
    assert all(axes.get_xlabel() and axes.get_ylabel() for axes in panels.values())


@pytest.mark.parametrize(("shape", "at"), [((50,), 9), ((1, 50), (0, 9))])
def test_a_signal_is_drawn_as_curves(shape, at):
    anomaly = drawn(overview(*spot(shape, at)))["Anomaly"]
    assert anomaly.lines[0].get_ydata().argmin() == 9
    assert sum(anomaly.get_ylim()) == 0


def test_a_tensor_is_cut_through_its_strongest_region():
    panels = drawn(overview(*spot((6, 8, 10), (4, 1, 7))))
    for cut in ("[4, :, :]", "[:, 1, :]", "[:, :, 7]"):
        assert panels[f"Anomaly {cut}"].images[0].get_array().min() == -3


def test_missing_pixels_do_not_spoil_the_grey_scale():
    signal = np.linspace(0, 2, 600).reshape(20, 30)
    signal[5, 5] = np.nan
    panels = drawn(overview(*spot((20, 30), (3, 3)), signal=signal))
    assert panels["Input"].images[0].get_clim() == pytest.approx((0, 2), abs=0.01)


def test_shapes_that_disagree_are_refused():
    with pytest.raises(InputError, match="one shape"):
        overview(np.ones(3), np.ones(9), np.ones(8))


def test_the_score_plot_marks_failed_frames():
    (axes,) = drawn(score_plot([0, None, 7], threshold=4, failed=[1], title="$_$")).values()
    assert [segment[0, 0] for segment in axes.collections[0].get_segments()] == [1]


def test_colour_flat_measurements_and_thinning_lose_no_speck():
    smooth, labels = np.ones((1300, 60, 3), np.float32), np.zeros((1300, 60), int)
    anomaly = np.zeros_like(smooth)
    anomaly[701, 31, 2], labels[701, 31] = -5, 1
    panels = overview(np.arange(50.0), smooth, anomaly, labels).axes
    assert panels[0].images[0].get_array().shape == (650, 30, 3)
    assert panels[3].images[0].get_array().min() == -5
    assert panels[3].get_ylim() == (1299.5, -0.5)


def test_a_curve_is_drawn_against_its_positions():
    x, labels = np.arange(9.0)[::-1] ** 2, np.eye(9, dtype=int)[4]
    for given in (x, [x], x.tolist()):
        figure = overview(np.ones(3), np.ones(9), 2.0 * labels, labels, x=given)
        np.testing.assert_array_equal(figure.axes[0].lines[0].get_xdata(), x)


def test_parts_above_the_control_limit_are_marked():
    lines = {line.get_label(): line for line in score_plot([3, 9, None, 5], limit=5).axes[0].lines}
    assert list(lines["control limit"].get_ydata()) == [5, 5]
    assert list(lines["fail (1)"].get_xdata()) == [1]
