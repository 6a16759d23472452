"""Each study measures what it says, and its claims follow the table."""

import numpy as np
import pytest

import cssd_cvx as cssd
from cssd_cvx.experiments import case_studies, images, signals
from cssd_cvx.experiments.study import COMPRESSED, PLAIN, averages, select, speed_up, threshold
from cssd_cvx.synthetic import workload


@pytest.fixture(autouse=True)
def no_prediction(monkeypatch):
    """The dashed line is a simulation of its own, which the command's test draws."""
    for module in (signals, images):
        monkeypatch.setattr(module, "predicted_ratio", lambda name: 0.02)


def table_of(study, seed=0):
    return averages(study.trial(seed), study.keys)


def assert_labelled(figures, names):
    assert list(figures) == names
    for figure in figures.values():
        for axes in figure.axes:
            assert axes.get_label() == "<colorbar>" or axes.get_xlabel()
            for image in axes.images:
                if image.get_cmap().name == "RdBu_r":
                    assert sum(image.get_clim()) == 0


def test_averages_and_thresholds():
    rows = [{"ratio": r, "x": x} for r, x in [(0.1, 0), (0.2, 3), (0.4, 0), (0.2, True), (0.8, 0)]]
    table = averages(rows, ["ratio"])
    assert table[1] == {"ratio": 0.2, "repetitions": 2, "x": 2}
    # One good ratio below a bad one does not count.
    assert threshold(table, lambda row: row["x"] == 0) == "from 40%"
    assert threshold(table, lambda row: row["x"] == 2) == "at no ratio"


def test_a_region_is_missed_only_if_none_of_it_is_flagged():
    rates = images._rates(np.array([1, 1, 0, 2, 0, 0]), np.array([0, 5, 0, 0, 0, 1]))
    assert rates == pytest.approx({"fpr": 1 / 3, "fnr": 2 / 3, "missed_regions": 1 / 2})


def test_a_coarse_clock_gives_no_speed_up():
    assert speed_up(0.03, 0.01).startswith("3.0 times")
    assert "times" not in speed_up(0.015, 0.0)


def test_cvxpy_gives_the_errors_of_the_fast_solver():
    study = signals.errors_study(quick=True, solver=None)
    assert study.settings["solver"] == "reference"
    table, w = table_of(study, seed=2), workload("1d", 2)
    found = cssd.solve(w.model, w.y, epsilon=w.epsilon, solver="fast")
    error = np.linalg.norm(found.anomaly - w.anomaly) / np.linalg.norm(w.anomaly)
    assert 10 ** select(table, ratio=0.1)[0]["log10_anomaly_error"] == pytest.approx(error)
    assert not select(table, ratio=0.01)[0]["both_under_3_percent"]
    assert all(row["certified"] for row in table)


def test_only_the_anomalys_relative_error_depends_on_its_magnitude():
    study = signals.magnitude_study(quick=True, solver="fast")
    table = table_of(study)
    weak, strong = (select(table, ratio=0.2, magnitude=size)[0] for size in (0.25, 0.5))
    # While the support stays the same, the error does not depend on the coefficients' size.
    assert weak["log10_smooth_error"] == pytest.approx(strong["log10_smooth_error"])
    assert weak["log10_anomaly_error"] - strong["log10_anomaly_error"] == pytest.approx(np.log10(2))
    assert len(study.claims(table)) == 3
    assert_labelled(study.figures(table), ["figure-13"])


def test_images_are_exact_past_the_transition_and_not_before(monkeypatch):
    monkeypatch.setattr(images, "_RATIOS", (0.005, 0.08))
    monkeypatch.setattr(images, "_PICTURED_RATIOS", (0.08,) * 6)
    study = images.noise_free_study(quick=True, solver=None)
    table = table_of(study)
    for row in (*select(table, ratio=0.08), *select(table, method=PLAIN)):
        assert (row["fpr"], row["fnr"], row["exact"]) == (0, 0, 1)
    (starved,) = select(table, ratio=0.005)
    assert starved["fpr"] > 0.05
    assert not starved["exact"]
    assert study.claims(table)[4].measured == "0 and 0"
    assert_labelled(study.figures(table), [f"figure-{k}" for k in (5, 6, 7, 8)])


def test_noisy_rates_are_the_papers():
    study = images.noisy_study(quick=True, solver=None)
    table, w = table_of(study), workload("2d", noise=0.21 / 12)
    flagged = cssd.solve(w.model, w.y, epsilon=w.epsilon, solver="fast").anomaly != 0
    (row,) = select(table, snr=12, ratio=0.08)
    assert row["fpr"] == pytest.approx(flagged[w.anomaly == 0].mean())
    assert row["fnr"] == pytest.approx(1 - flagged[w.anomaly != 0].mean())
    assert select(table, snr=40, method=PLAIN)[0]["detect_missed_regions"] == 0
    assert row["detect_fpr"] < row["fpr"]
    assert [claim.measured for claim in study.claims(table)[:2]] == ["0 of 9", "9 of 9"]
    assert_labelled(study.figures(table), ["figure-9"])


def test_table_1_says_that_its_images_are_stand_ins():
    study = case_studies.stand_in_study(quick=True, solver=None)
    table = table_of(study)
    assert [row["ratio"] for row in select(table, method=COMPRESSED)] == [0.54, 0.22, 0.48]
    assert all("stand-in" in claim.quantity for claim in study.claims(table))
    assert all(row["f1"] > 0.6 for row in table)
