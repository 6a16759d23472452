"""Time the CVXPY reference: the whole program against the working set.

    python benchmarks/reference.py backends   # every backend, on 1-D and on a 160 × 160 image
    python benchmarks/reference.py 2d         # both routes on the 2-D workload, with SCS
    python benchmarks/reference.py working    # the working set on larger and harder problems

Each solve runs once, in a process of its own, so that its peak memory is its own (Linux and
macOS). The time leaves out imports.
"""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import cvxpy
import numpy as np

import cssd_cvx as cssd
from cssd_cvx.synthetic import workload

PROBLEMS = {
    "1-D": ({"name": "1d"}, None),
    "2-D at 160 x 160": ({"name": "2d", "shape": (160, 160)}, None),
    "2-D": ({"name": "2d"}, None),
    "2-D, lam = 0.5": ({"name": "2d"}, {"lam": 0.5}),
    "2-D, no noise": ({"name": "2d", "noise": 0}, None),
    "2-D, noise 1e-7": ({"name": "2d", "noise": 1e-7}, None),
    "3-D": ({"name": "3d"}, None),
    "Large": ({"name": "large"}, None),
}
BACKENDS = [
    name for name in ("scs", "clarabel", "ecos") if name.upper() in cvxpy.installed_solvers()
]
SUITES = {
    "backends": [(problem, name, False) for problem in list(PROBLEMS)[:2] for name in BACKENDS],
    "2d": [("2-D", "reference", None), ("2-D", "scs", False)],
    "working": [(problem, "reference", None) for problem in list(PROBLEMS)[3:]],
}


def measure(problem: str, solver: str, working_set: bool | None) -> str:
    recipe, bound = PROBLEMS[problem]
    w, solve = workload(**recipe), cssd.solve
    bound = bound or {"epsilon": w.epsilon}
    start = time.perf_counter()
    found = solve(w.model, w.y, **bound, solver=solver, working_set=working_set)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / 1e6 * (1 if sys.platform == "darwin" else 1024)
    route = "whole" if working_set is False else "working set"
    return (
        f"{problem:17} {route:12} {found.solver:9}{seconds:7.2f} s {megabytes:6.0f} MB "
        f"{np.count_nonzero(found.theta_a):5} nonzeros  {found.certificate}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("suite", choices=SUITES)
    for run in SUITES[parser.parse_args().suite]:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            print(pool.submit(measure, *run).result(), flush=True)


if __name__ == "__main__":
    main()
