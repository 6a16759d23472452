"""Look for false verdicts on generated awkward problems, and count those left without a verdict.

    python benchmarks/awkward.py 50000 --max-iter 500
    python benchmarks/awkward.py 2000 --solver reference --family ill-background

Each result of `solve` is checked in 230-digit arithmetic. The exit status is 1 if any statement
was false, or any solve crashed. `cssd_cvx.testing.awkward.awkward(seed)` gives one problem.
"""

import argparse
import itertools
import sys
import time
import warnings
from collections import Counter, defaultdict

from cssd_cvx.testing.audit import Audit, audit
from cssd_cvx.testing.awkward import FAMILIES, FEATURES, awkward


def row(name, counts):
    total = counts["all"]
    silent = (counts["not certified"] + counts["refused"] + counts["crashed"]) / total
    cells = [f"{counts[key]:,}" for key in ("all", "optimal", "infeasible")]
    return f"| {' | '.join([name, *cells, f'{silent:.1%}', str(counts['false'])])} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("count", type=int, help="how many problems")
    parser.add_argument("--start", type=int, default=0, help="the first seed")
    parser.add_argument("--solver", default="fast")
    parser.add_argument("--max-iter", type=int, help="passed to the solver")
    parser.add_argument("--family", choices=FAMILIES, action="append", help="only these")
    parser.add_argument("--plain", action="store_true", help=f"without {', '.join(FEATURES)}")
    parser.add_argument("--undecided", action="store_true", help="also list those with no verdict")
    arguments = parser.parse_args()
    options = {"max_iter": arguments.max_iter} if arguments.max_iter else {}
    names, wanted = list(FAMILIES), arguments.family or FAMILIES
    seeds = (s for s in itertools.count(arguments.start) if names[s % len(names)] in wanted)

    warnings.simplefilter("error")  # a stray warning from NumPy is a defect too
    table, start = defaultdict(Counter), time.process_time()
    for seed in itertools.islice(seeds, arguments.count):
        try:
            problem = awkward(seed, plain=arguments.plain)
            result = audit(problem, arguments.solver, **options)
        except KeyboardInterrupt:
            break  # the table so far is still worth having
        except Exception as error:
            result = Audit("crashed", f"{type(error).__name__}: {error}")
        if result.fault or (arguments.undecided and result.said in ("not certified", "refused")):
            print(f"{problem} {result.said}: {result.fault or 'no fault'}", flush=True)
        for group in (problem.family, *(f"with {f}" for f in problem.features), "**All**"):
            table[group].update(["all", result.said, *["false"] * bool(result.fault)])

    print(
        "\n| Family | Problems | Optimal | Infeasible | No verdict | False |\n" + "|---" * 6 + "|"
    )
    for group in (*FAMILIES, *(f"with {f}" for f in FEATURES), "**All**"):
        if group in table:
            print(row(group, table[group]))
    print(f"\n{time.process_time() - start:.0f} CPU-seconds")
    return int(table["**All**"]["false"] > 0)


if __name__ == "__main__":
    sys.exit(main())
