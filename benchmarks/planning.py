"""Test `cssd.noise_bound` and `cssd.plan` on draws that they have not seen.

    python benchmarks/planning.py noise
    python benchmarks/planning.py plan --figure docs/figures/plan.png

Nothing here is timed.
"""

import argparse
import math
import warnings

import numpy as np

import cssd_cvx as cssd
from cssd_cvx.planning.scenes import Scenes
from cssd_cvx.synthetic import workload

NOISES = {"1d": 0.001, "2d": 0.005}
PLANS = (
    {"shape": (128, 128), "size": 8, "count": 3, "contrast": 20, "noise": 5},
    {"shape": (96, 96), "size": 1, "count": 4, "contrast": 100, "noise": 1},
    {"shape": (96, 160), "size": (2, 40), "count": 1, "contrast": -10, "noise": 2},
    {"shape": 1000, "size": 12, "count": 2, "contrast": 1, "noise": 0.1, "knots": 7},
)
FRESH = 100


def noise(draws, repeats):
    print("| Workload | Typical error | Bound | Bound / typical | New draws above the bound |")
    print("|---" * 5 + "|")
    for name, level in NOISES.items():
        w, random, errors = workload(name), np.random.RandomState(77), []
        for _ in range(draws):
            error = w.model.compress(level * random.standard_normal(w.signal.shape))
            y, epsilon = w.model.compress(w.smooth + w.anomaly) + error, np.linalg.norm(error)
            answer = cssd.solve(w.model, y, epsilon=epsilon, solver="fast")
            errors.append(np.linalg.norm(answer.anomaly - w.anomaly))
        found = [cssd.noise_bound(w.model, w.theta_a, level, seed=k) for k in range(repeats)]
        bounds, unit = np.array([b.anomaly for b in found]), found[0].noise_norm
        above, typical = (np.array(errors) > bounds[:, None]).mean(axis=1), np.median(errors)
        print(
            f"| {name} | {typical / unit:.2f}ε | {bounds.min() / unit:.2f}ε to "
            f"{bounds.max() / unit:.2f}ε | at most {bounds.max() / typical:.2f} | "
            f"{above.mean():.1%} on average, {above.max():.1%} at most |",
            flush=True,
        )


def plan(figure):
    print("| Scene | Recommended | Its trials | New scenes | At half the ratio | Defaults, 8% |")
    print("|---" * 6 + "|")
    for scene in PLANS:
        chosen = cssd.plan(**scene)
        if figure and scene is PLANS[0]:
            chosen.plot().savefig(figure, dpi=100)
        scenes = Scenes.checked(**{"knots": 3, **scene}, seed=1234)
        halved = chosen.options | {"ratio": chosen.even.ratio / 2}
        shares = [f"{success(scenes, options):.0%}" for options in (chosen.options, halved, {})]
        best = chosen.design
        other = "" if best is chosen.even else f"; unequal: {best.describe()}"
        cells = scene, chosen.even.describe() + other, f"{chosen.even.success:.0%}", *shares
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def success(scenes, options):
    """Return the share of new scenes, each with new matrices, in which `decompose` succeeds."""
    passed = []
    for trial in range(FRESH if options else math.ceil(FRESH / 4)):  # choosing bases is slower
        signal, boxes = scenes.draw(trial)
        with warnings.catch_warnings(action="ignore", category=cssd.CSSDWarning):
            found = cssd.decompose(signal, seed=1000 + trial, **options)
        passed.append(scenes.judge(found.labels, boxes))
    return np.mean(passed)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["noise", "plan"])
    parser.add_argument("--draws", type=int, default=300, help="new draws of the noise")
    parser.add_argument("--repeats", type=int, default=5, help="bounds, each from its own seed")
    parser.add_argument("--figure", help="where to save the first plan's picture")
    given = parser.parse_args()
    noise(given.draws, given.repeats) if given.part == "noise" else plan(given.figure)


if __name__ == "__main__":
    main()
