import math

import numpy as np
import pytest

from cssd_cvx import InputError
from cssd_cvx.detection import scores


def test_rates_follow_the_confusion_matrix():
    # 3 hits, 1 miss, 2 false alarms and 4 correct rejections; any nonzero value is anomalous.
    truth = np.reshape([0.5, -2, 1, 1, 0, 0, 0, 0, 0, 0], (2, 5))
    estimate = np.reshape([1, 1, -1e-9, 0, 1, 1, 0, 0, 0, 0], (2, 5))
    assert scores.false_positive_rate(truth, estimate) == 2 / 6
    assert scores.false_negative_rate(truth, estimate) == 1 / 4
    assert scores.f1_score(truth, estimate) == pytest.approx(2 / (5 / 3 + 4 / 3))


def test_empty_classes_have_defined_scores():
    none, every = np.zeros(4), np.ones(4)
    assert scores.f1_score(none, none) == 1
    assert scores.false_negative_rate(none, every) == scores.false_positive_rate(every, none) == 0
    assert scores.relative_error(none, none) == 0
    assert scores.relative_error(none, every) == math.inf


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_relative_error_has_no_units(unit):
    truth, estimate = unit * np.array([[3.0, 4], [3, 5]])
    assert scores.relative_error(truth, estimate) == pytest.approx(0.2)


def test_shapes_are_not_broadcast():
    with pytest.raises(InputError, match="shape"):
        scores.f1_score(np.ones((3, 1)), np.ones(3))
