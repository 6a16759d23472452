"""Time the fast solvers beside their peers, and print the tables of docs/performance.md.

pip install ".[benchmarks]"
python benchmarks/speed.py              # everything
python benchmarks/speed.py 1-D paths    # some parts
"""

import argparse
import json
from pathlib import Path

import contest
import limits
import sensors

SECTIONS = limits.SECTIONS | sensors.SECTIONS


def main() -> None:
    known = [*contest.EVENTS, *SECTIONS]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help="; ".join(known).replace("%", "%%"))
    parser.add_argument("--out", type=Path, default=Path("out/speed"))
    everyone = list(contest.CONTESTANTS)
    parser.add_argument("--peers", nargs="+", choices=everyone, default=everyone, metavar="NAME")
    arguments = parser.parse_args()
    parts = arguments.parts or known
    if unknown := set(parts) - set(known):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {known}")

    arguments.out.mkdir(parents=True, exist_ok=True)
    events = {}
    for title in (part for part in parts if part in contest.EVENTS):
        events[title] = contest.run(title, arguments.peers)
        print(contest.report({title: events[title]}), flush=True)
    if events:
        (arguments.out / "speed.json").write_text(json.dumps(events, indent=1))
        contest.draw(events, arguments.out / "speed.png")
    for name in parts:
        if name in SECTIONS:
            print(SECTIONS[name](), flush=True)


if __name__ == "__main__":
    main()
