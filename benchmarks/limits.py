"""Our own growth, distance from the bare products, threading, and paths."""

import sys
from functools import partial
from statistics import median
from typing import Any

import numpy as np
from contest import EVENTS, problem
from measuring import alone, duration, peak_megabytes, table, time_with, timed
from threadpoolctl import threadpool_limits

import cssd_cvx as cssd
from cssd_cvx.solvers.gram import Gram
from cssd_cvx.synthetic import workload
from cssd_cvx.tensor import mode_products


def solver(model: cssd.Model, y: Any, epsilon: float) -> Any:
    """Return the timed call, with the model already prepared."""
    solve = partial(cssd.solve, model, y, epsilon=epsilon, solver="fast")
    if not solve().certificate.optimal:
        raise RuntimeError("not certified")
    return solve


def grown(side: int, blobs: int) -> list[Any]:
    """Time the Large workload at another size, with another number of blobs."""
    times, supports = [], []
    for seed in range(3):
        w = workload("large", seed, shape=(side, side))
        random, extra = np.random.RandomState(seed), np.zeros(w.theta_a.shape)
        for i, j in random.randint(len(extra) - 2, size=(blobs - 40, 2)):
            extra[i : i + 3, j : j + 3] = random.uniform(0.1, 0.2)
        solve = solver(w.model, w.y + mode_products(w.model.M, extra), w.epsilon)
        del w
        seconds, s = timed(solve)
        times.append(seconds)
        supports.append(np.count_nonzero(s.theta_a))
    return [f"{side}²", blobs, median(supports), duration(median(times)), f"{peak_megabytes():.0f}"]


def growth() -> str:
    sizes = [(648, 40), (2048, 40), (2048, 400), (2048, 4000)]
    rows = [alone(grown, *size) for size in sizes]
    return table(["Pixels", "Blobs", "Solution's support", "Solve", "MB"], rows)


def products(solve: Any) -> list[Any]:
    """Return the products with the model's matrices that one solve makes, ready to call."""
    calls = []

    def record(frame: Any, event: str, _: Any) -> None:
        given = frame.f_locals
        if event == "call" and frame.f_code is mode_products.__code__:
            calls.append(partial(mode_products, given["matrices"], given["tensor"].copy()))
        elif event == "call" and frame.f_code is Gram.combine.__code__:
            calls.append(partial(given["self"].combine, given["support"].copy(), given["values"]))

    sys.setprofile(record)
    try:
        solve()
    finally:
        sys.setprofile(None)
    return calls


def overheads() -> str:
    rows = []
    for title in ("1-D", "2-D", "2-D, identity, 33%", "Large", "3-D"):
        solve = solver(*problem(EVENTS[title], 0))
        # The two settings take turns, so that the machine's drift falls on both.
        turns = [[time_with(solve, threads) for threads in (None, 1)] for _ in range(12)]
        default, single = np.min(turns, axis=0)
        with threadpool_limits(1):
            bare = sum(timed(call, 0.002)[0] for call in products(solve))
        rows.append([title, f"{default / bare:.1f}", f"{default / single:.2f}"])
    return table(["Workload", "Solve ÷ its bare products", "Default threads ÷ one thread"], rows)


def paths() -> str:
    rows = []
    for title in ("1-D", "2-D", "3-D"):
        model, y, epsilon = problem(EVENTS[title], 0)
        lam = 2 * epsilon / np.linalg.norm(solver(model, y, epsilon)().certificate.dual)
        for form, values in (
            ("epsilon", epsilon * np.geomspace(3, 1, 50)),
            ("lam", lam * np.geomspace(30, 1, 50)),
        ):
            together = timed(partial(cssd.solve_path, model, y, **{form: values}), 1)[0]
            each = [partial(cssd.solve, model, y, solver="fast", **{form: v}) for v in values]
            apart = sum(timed(call, 0.02)[0] for call in each)
            rows.append(
                [title, form, duration(together), duration(apart), f"{apart / together:.1f}"]
            )
    return table(["Workload", "50 values of", "Path", "Separate solves", "Gain"], rows)


SECTIONS = {"growth": growth, "overheads": overheads, "paths": paths}
