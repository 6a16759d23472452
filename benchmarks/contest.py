"""Us and the peers on the same instances, with every answer scored against the ground truth."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from measuring import alone, duration, peak_megabytes, table, time_with, timed, times
from peers import CONTESTANTS, Contestant, Instance
from threadpoolctl import threadpool_limits

import cssd_cvx as cssd
from cssd_cvx.synthetic import workload

US = "cssd fast"
LIMIT = 300
"""Seconds allowed to one contestant for one workload."""
LEFT_OUT = ("lars_path", "CVXPY, ECOS", "CVXPY, Clarabel")
"""Each takes minutes on an image, and has a quicker sibling in the contest."""
DENSE = ("lars_path_gram", "celer", "skglm", "CVXPY, SCS")
"""These take seconds on an image, so they get one instance of it."""


@dataclass(frozen=True)
class Event:
    base: str
    contestants: tuple[str, ...]
    changes: dict[str, Any] = field(default_factory=dict)
    identity: bool = False
    instances: int = 5


EVENTS = {
    "1-D": Event("1d", tuple(CONTESTANTS), instances=9),
    "2-D": Event("2d", tuple(name for name in CONTESTANTS if name not in LEFT_OUT)),
    "2-D, ε = 0, 2%": Event("2d", (US, "spgl1"), {"noise": 0, "ratio": 0.02}),
    "2-D, ε = 0, 8%": Event("2d", (US, "spgl1"), {"noise": 0}),
    "2-D, banded": Event("2d", (US, "spgl1"), {"knots": (6, 64)}),
    "2-D, identity, 33%": Event("2d", (US, "spgl1"), {"ratio": 0.33}, identity=True, instances=3),
    "Large": Event("large", (US, "spgl1"), instances=3),
    "3-D": Event("3d", (US, "spgl1")),
}


def problem(event: Event, seed: int) -> tuple[cssd.Model, Any, float]:
    w = workload(event.base, seed, **event.changes)
    bases = [cssd.identity_basis(n) for n in w.signal.shape] if event.identity else w.model.Ba
    return cssd.Model(w.model.A, w.model.B, bases), w.y, w.epsilon


def ground_truth(event: Event, seed: int) -> tuple[float, Any]:
    """Return λ and θ_a: the planted one without noise, else CVXPY's, or on the largest FISTA's."""
    model, y, epsilon = problem(event, seed)
    if epsilon == 0:
        return 0.0, workload(event.base, seed, **event.changes).theta_a
    solver = "fista" if event.identity or event.base == "large" else "reference"
    s = cssd.solve(model, y, epsilon=epsilon, solver=solver, tol=1e-11)
    if not s.certificate.optimal:
        raise RuntimeError(f"no ground truth: {s.certificate}")
    # The two forms share a solution when the residual, ε·z/‖z‖, has ‖Mᵀr‖∞ = λ/2.
    return 2 * epsilon / np.linalg.norm(s.certificate.dual), s.theta_a


def compete(event: Event, name: str, truths: list[tuple[float, Any]]) -> dict[str, Any]:
    """Return one contestant's medians over the instances, at each of its settings."""
    contestant, wholes, runs, threads = CONTESTANTS[name], [], [], None
    for seed, (lam, truth) in enumerate(truths):
        model, y, epsilon = problem(event, seed)
        instance = Instance((model.A, model.B, model.Ba), y, epsilon, lam, truth)
        del model
        solve = contestant.set_up(instance)
        # CVXPY's backends do not use these threads, and ours runs at its defaults.
        if threads is None and not name.startswith(("cssd", "CVXPY")):
            middle = partial(solve, contestant.settings[len(contestant.settings) // 2])
            threads = min((1, 2), key=partial(time_with, middle))
        with threadpool_limits(threads):
            answers = [timed(partial(solve, setting)) for setting in contestant.settings]
        runs.append([(seconds, *_score(x, truth)) for seconds, x in answers])
        del solve  # a dense peer's matrices must go before the next are built
        setting = contestant.settings[best(*np.transpose(runs[-1])[:2])]
        with threadpool_limits(threads):
            wholes.append(timed(partial(_whole_job, contestant, instance, setting))[0])
    seconds, errors, _ = np.median(runs, axis=0).T
    return {
        "whole": median(wholes),
        "seconds": seconds.tolist(),
        "errors": errors.tolist(),
        "exact_support": np.sum(runs, axis=0)[:, 2].astype(int).tolist(),
        "instances": len(truths),
        "megabytes": peak_megabytes(),
    }


def run(title: str, peers: list[str]) -> dict[str, Any]:
    event = EVENTS[title]
    truths = [ground_truth(event, seed) for seed in range(event.instances)]
    results = {}
    for name in (name for name in event.contestants if name == US or name in peers):
        slow = name in DENSE and event.base != "1d"
        results[name] = alone(compete, event, name, truths[:1] if slow else truths, limit=LIMIT)
    return results


def best(seconds: Any, errors: Any) -> int:
    """Return the quickest setting that is within twice the least error, or under 1e-9."""
    enough = max(2 * min(errors), 1e-9)
    good = [i for i, error in enumerate(errors) if error <= enough]
    return min(good, key=seconds.__getitem__)


def report(events: dict[str, dict[str, Any]]) -> str:
    rows = []
    for title, results in events.items():
        ours = results[US]
        for name, result in results.items():
            if result is None:
                rows.append(["", name, f"over {LIMIT} s", *[""] * 6])
                continue
            i = best(result["seconds"], result["errors"])
            rows.append(
                [
                    f"**{title}**" if name == US else "",
                    name,
                    duration(result["whole"]),
                    times(result["whole"] / ours["whole"]),
                    duration(result["seconds"][i]),
                    times(result["seconds"][i] / ours["seconds"][0]),
                    f"{result['errors'][i]:.0e}",
                    f"{result['exact_support'][i]} of {result['instances']}",
                    f"{result['megabytes']:.0f}",
                ]
            )
    header = ["Workload", "Solver", "Whole job", "÷ ours", "Each further", "÷ ours"]
    return table([*header, "Error", "Exact support", "MB"], rows)


def draw(events: dict[str, dict[str, Any]], path: Path) -> None:
    from matplotlib.figure import Figure

    titles = [t for t in ("1-D", "2-D", "2-D, identity, 33%", "Large") if t in events]
    if not titles:
        return
    rows, columns = (len(titles) + 1) // 2, min(len(titles), 2)
    figure = Figure(figsize=(2 + 4 * columns, 3.5 * rows), layout="constrained")
    markers, handles = "*PXosDv^<>ph", {}
    for index, title in enumerate(titles):
        axes = figure.add_subplot(rows, columns, index + 1, xscale="log", yscale="log", title=title)
        axes.set(
            xlabel="time for each further solve (s)",
            ylabel="relative error in θ_a",
            ylim=(1e-16, 1),
        )
        axes.grid(alpha=0.3)
        for style, name in enumerate(CONTESTANTS):
            if result := events[title].get(name):
                (handles[name],) = axes.plot(
                    result["seconds"],
                    np.maximum(result["errors"], 3e-16),
                    marker=markers[style],
                    markersize=13 if name == US else 7,
                    color="black" if name.startswith("cssd") else f"C{style - 3}",
                )
        low, high = np.log10(axes.dataLim.intervalx)
        axes.set_xlim(10 ** np.floor(low - 0.1), 10 ** np.ceil(high + 0.1))  # whole decades
        axes.tick_params(which="minor", labelbottom=False)
    figure.legend(handles.values(), handles.keys(), loc="outside right upper", frameon=False)
    figure.savefig(path, dpi=90)


def _whole_job(contestant: Contestant, instance: Instance, setting: float) -> Any:
    return contestant.set_up(instance)(setting)


def _score(x: Any, truth: Any) -> tuple[float, bool]:
    x = np.reshape(x, truth.shape)
    return np.linalg.norm(x - truth) / np.linalg.norm(truth), np.array_equal(x != 0, truth != 0)
