"""Runs resume, and never mix with or overwrite what is not theirs."""

import csv

import numpy as np
import pytest

import cssd_cvx as cssd
from cssd_cvx.experiments import Claim, reproduce, runner, signals
from cssd_cvx.experiments.study import Study


@pytest.fixture
def seeds(monkeypatch):
    """Add a study that squares its seed, and return the seeds that it is run with."""
    seen = []

    def trial(seed):
        seen.append(seed)
        return [{"ratio": 0.5, "square": seed**2, "certified": seed < 6}]

    def claims(table):
        return [Claim("Mean square", "none", str(table[0]["square"]))]

    def toy(quick, solver):
        return Study("Toy", 4, {"quick": quick}, ("ratio",), trial, claims)

    monkeypatch.setitem(runner._BUILDERS, "toy", toy)
    return seen


def interrupt_after_two(name, done, total):
    if done == 2:
        raise KeyboardInterrupt


def test_an_interrupted_run_goes_on_where_it_stopped(tmp_path, seeds):
    with pytest.raises(KeyboardInterrupt):
        reproduce(tmp_path, ["toy"], progress=interrupt_after_two)
    (outcome,) = reproduce(tmp_path, ["toy"])
    assert seeds == [0, 1, 2, 3]
    assert outcome.claims[0].measured == "3.5"
    with (tmp_path / "toy" / "table.csv").open() as file:
        assert [row["square"] for row in csv.DictReader(file)] == ["3.5"]


def test_a_line_cut_short_is_run_again(tmp_path, seeds):
    reproduce(tmp_path, ["toy"])
    path = tmp_path / "toy" / "trials.jsonl"
    path.write_bytes(path.read_bytes()[:-9])
    for _ in range(2):
        assert reproduce(tmp_path, ["toy"])[0].table[0]["square"] == 3.5
    assert seeds == [0, 1, 2, 3, 3]


def test_a_run_of_release_0_1_0_is_finished_by_a_later_one(tmp_path, seeds, monkeypatch):
    monkeypatch.setattr(runner, "__version__", "9.0")
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy" / "trials.jsonl").write_text(
        '{"format":"cssd-trials","version":1,"settings":{"quick":false,"release":"0.1.0"}}\n'
        '{"repetition":1,"rows":[{"ratio":0.5,"square":11,"certified":true}]}'
    )
    for _ in range(2):
        assert reproduce(tmp_path, ["toy"])[0].table[0]["square"] == (0 + 11 + 4 + 9) / 4
    assert seeds == [0, 2, 3]


def test_repetitions_can_be_added_or_left_out(tmp_path, seeds):
    means = [reproduce(tmp_path, "toy", repetitions=n)[0].table[0]["square"] for n in (2, 5, 1)]
    assert means == [0.5, 6, 0]
    assert seeds == [0, 1, 2, 3, 4]


def test_a_time_limit_writes_no_partial_table(tmp_path, seeds):
    (outcome,) = reproduce(tmp_path, ["toy"], time_limit=0)
    assert (outcome.done, outcome.claims, seeds) == (0, [], [])
    assert not list(tmp_path.rglob("*.csv"))


def test_other_settings_need_overwrite_which_forgets_at_once(tmp_path, seeds):
    reproduce(tmp_path, ["toy"])
    with pytest.raises(cssd.InputError, match="differs in quick"):
        reproduce(tmp_path, ["toy"], quick=True)
    reproduce(tmp_path, ["toy"], quick=True, overwrite=True, time_limit=0)
    reproduce(tmp_path, ["toy"], quick=True)
    assert seeds == [0, 1, 2, 3] * 2


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("table.csv", "mine", "holds other files"),
        ("trials.jsonl", "[1]", "not a record"),
        ("trials.jsonl", '{"format": "cssd-trials", "version": 2, "settings": {}}', "later"),
    ],
)
def test_foreign_files_are_kept_and_stop_the_run_before_it_starts(
    tmp_path, seeds, name, text, message
):
    (tmp_path / "table1").mkdir()
    (tmp_path / "table1" / name).write_text(text)
    with pytest.raises(cssd.InputError, match=message):
        reproduce(tmp_path, ["toy", "table1"])
    assert (tmp_path / "table1" / name).read_text() == text
    assert not seeds


def test_uncertified_solves_are_counted(tmp_path, seeds):
    with pytest.warns(cssd.NotCertifiedWarning, match="6 of 8"):
        reproduce(tmp_path, ["toy"], repetitions=8)


def test_workers_change_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(signals, "_magnitude_figures", lambda table: {})
    options = {"quick": True, "repetitions": 2, "solver": "fast"}
    one, two = (reproduce(tmp_path / str(j), ["magnitudes"], jobs=j, **options) for j in (1, 2))
    assert one[0].table == two[0].table


def test_own_frames_with_a_bad_one_and_a_changed_one(tmp_path):
    folder, random = tmp_path / "frames", np.random.RandomState(0)
    folder.mkdir()
    for k in range(3):
        frame = random.normal(1, 0.01, (60, 80))
        frame[20:30, 30:40] += 0.5
        np.save(folder / f"{k}.npy", frame)
    (folder / "3.npy").write_bytes(b"broken")
    with pytest.warns(cssd.CSSDWarning, match="left out"):
        (outcome,) = reproduce(tmp_path / "out", frames=folder, ratio=0.5)
    assert [(row["ratio"], row["repetitions"]) for row in outcome.table] == [(1, 3), (0.5, 3)]
    assert outcome.table[1]["f1"] > 0.6

    np.save(folder / "3.npy", frame)
    with pytest.raises(cssd.InputError, match="differs in frames"):
        reproduce(tmp_path / "out", frames=folder, ratio=0.5)


def test_a_stack_inside_a_folder_is_not_taken_for_one_frame(tmp_path):
    np.save(tmp_path / "stack.npy", np.zeros((5, 20, 30)))
    with pytest.raises(cssd.InputError, match="name the stack"):
        reproduce(tmp_path / "out", frames=tmp_path, ratio=0.5)
