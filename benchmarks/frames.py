"""Frames a second at the sizes and ratios of the paper's Table 1, on generated frames.

Run ``python benchmarks/frames.py``. Each frame is a smooth background, three blobs and Gaussian
noise. The clock covers `detect_sequence` on measurements in memory: the noise estimate, the
certified solve, the refit and the regions. Choosing the model and starting the workers are timed
apart. The paper's seconds come from its own frames and machine, so they are context only.
"""

import argparse
import json
import os
import platform
import statistics
import time

import numpy as np

import cssd_cvx as cssd
from cssd_cvx.detection import default_sensing
from cssd_cvx.detection.sequences import choose_sequence_model, detect_sequence
from cssd_cvx.tensor import mode_products

# Shape, ratio, and the paper's seconds a frame with and without compression.
CASES = {
    "surface defect": ((128, 512), 0.54, 0.073, 0.135),
    "solar flare": ((232, 292), 0.22, 0.034, 0.086),
    "indentation": ((90, 550), 0.48, 0.053, 0.094),
}
NOISE, HEIGHT, BLOBS = 0.01, 0.2, 3


def generate(shape, seed):
    """Return a frame and the centres of its blobs."""
    random = np.random.RandomState(seed)
    B = [cssd.bspline_basis(n, 4) for n in shape]
    frame = mode_products(B, random.uniform(0, 1, (6, 6))) + NOISE * random.standard_normal(shape)
    rows, columns = np.ogrid[: shape[0], : shape[1]]
    centres = random.randint(10, np.subtract(shape, 10), (BLOBS, 2))
    for row, column in centres:
        width = random.uniform(2, 4)
        frame += HEIGHT * np.exp(-((rows - row) ** 2 + (columns - column) ** 2) / (2 * width**2))
    return frame, centres


def measure(shape, ratio, count, repeats, jobs):
    """Time one case with each number of workers, and check the answers that were timed."""
    frames, centres = zip(*(generate(shape, seed) for seed in range(count)), strict=True)
    A = default_sensing(shape, ratio)
    ys = [frame if A is None else mode_products(A, frame) for frame in frames]
    start = time.perf_counter()
    model = choose_sequence_model(A, shape, ys).model
    row = {"setup_seconds": time.perf_counter() - start, "frames_per_second": {}}
    found, certified = count * BLOBS, count
    for workers in jobs:
        list(detect_sequence(model, ys[:8], jobs=workers))  # starts the workers
        seconds = []
        for _ in range(repeats):
            hits = proved = 0
            start = time.perf_counter()
            for result in detect_sequence(model, ys, jobs=workers):
                if result.detection is not None:
                    hits += np.count_nonzero(result.detection.labels[*centres[result.index].T])
                    proved += result.detection.solution.certificate.optimal
            seconds.append(time.perf_counter() - start)
            found, certified = min(found, hits), min(certified, proved)
        row["frames_per_second"][workers] = count / statistics.median(seconds)
    return {**row, "blobs_found": found / (count * BLOBS), "certified": certified / count}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=32, help="frames in each run")
    parser.add_argument("--repeats", type=int, default=3, help="runs, of which the median counts")
    parser.add_argument("--jobs", type=int, nargs="+", default=[1, 2], help="numbers of workers")
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    options = parser.parse_args()

    rows = [
        {"case": name, "shape": shape, "ratio": ratio, "paper_frames_per_second": 1 / paper}
        | measure(shape, ratio, options.frames, options.repeats, options.jobs)
        for name, (shape, compressed, *seconds) in CASES.items()
        for ratio, paper in zip((compressed, 1), seconds, strict=True)
    ]
    machine = f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
    if options.json:
        print(json.dumps({"machine": machine, "rows": rows}, indent=2))
        return
    speeds = [f"Frames/s, {workers} job{'s' * (workers != 1)}" for workers in options.jobs]
    header = ["Case", "Size", "Ratio", *speeds, "Paper", "Set-up (s)", "Blobs found", "Certified"]
    print(f"{machine}; median of {options.repeats} runs of {options.frames} frames\n")
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        cells = [row["case"], " x ".join(map(str, row["shape"])), f"{row['ratio']:.0%}"]
        cells += [f"{speed:.1f}" for speed in row["frames_per_second"].values()]
        cells += [f"{row['paper_frames_per_second']:.1f}", f"{row['setup_seconds']:.2f}"]
        print(f"| {' | '.join(cells)} | {row['blobs_found']:.0%} | {row['certified']:.0%} |")


if __name__ == "__main__":
    main()
