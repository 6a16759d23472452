"""The time that detection takes: for each frame at Table 1's sizes, and for whole large images.

Run ``python benchmarks/frames.py [frames] [large] [--against CHECKOUT]``. With ``--against``, the
package in that folder (another version's source) is timed too, turn and turn about, on the same
inputs. Every case runs in a process of its own, so that its peak memory can be read.

"frames" times `detect` on a model that is already chosen and prepared, on a smooth background
with Gaussian noise and either six squares or three blobs. The paper's seconds come from its own
frames and machine, so they are context only. "large" times one call of `decompose`.
"""

import argparse
import json
import os
import platform
import resource
import statistics
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np

# Shape, ratio, and the paper's seconds a frame with and without compression.
TABLE_1 = [
    ((128, 512), 0.54, 0.073, 0.135),
    ((232, 292), 0.22, 0.034, 0.086),
    ((90, 550), 0.48, 0.053, 0.094),
]
LARGE = [((2048, 2048), "squares"), ((2048, 2048), "blobs"), ((3000, 4000), "photo")]
NOISE, HEIGHT = 0.01, 0.2


def generate(shape, defects, seed):
    """Return an image and the centres of its defects."""
    import cssd_cvx as cssd

    random = np.random.RandomState(seed)
    if defects == "photo":  # scikit-image's cat, enlarged, with a camera's noise
        from PIL import Image
        from skimage import data

        image = Image.fromarray(data.chelsea()).convert("L").resize(shape[::-1], Image.BICUBIC)
        return (image + random.normal(0, 2, shape)).clip(0, 255).astype(np.uint8), []
    down, across = (cssd.bspline_basis(n, 4) for n in shape)
    image = down @ random.uniform(0, 1, (6, 6)) @ across.T + NOISE * random.standard_normal(shape)
    rows, columns = np.ogrid[: shape[0], : shape[1]]
    centres = random.randint(10, np.subtract(shape, 10), (6 if defects == "squares" else 3, 2))
    for row, column in centres:
        if defects == "squares":
            image[row - 3 : row + 3, column - 3 : column + 3] += HEIGHT
        else:
            distance = (rows - row) ** 2 + (columns - column) ** 2
            image += HEIGHT * np.exp(-distance / (2 * random.uniform(2, 4) ** 2))
    return image, centres


def run(shape, ratio, defects, frames):
    """Time one case with the package on the path, and check the answers that were timed."""
    import cssd_cvx as cssd

    warnings.simplefilter("ignore")
    cssd.decompose(generate((40, 40), "blobs", 0)[0])  # loads the modules
    images, centres = zip(*(generate(shape, defects, s) for s in range(frames or 1)), strict=True)
    start = time.perf_counter()
    results = [cssd.decompose(images[0], ratio)]
    first, model, seconds = time.perf_counter() - start, results[0].model, []
    spacing = results[0].choices["spacing"][0]
    for index in range(frames):
        y, start = model.compress(images[index]), time.perf_counter()
        results[index:] = [cssd.detect(model, y)]
        seconds.append(time.perf_counter() - start)
    hits = [r.labels[*c] > 0 for r, places in zip(results, centres, strict=True) for c in places]
    unit = 2**30 if sys.platform == "darwin" else 2**20
    return {
        "first": first,
        "each": statistics.median(seconds or [first]),
        "spacing": spacing,
        "found": f"{sum(hits)} of {len(hits)}" if hits else "",
        "certified": all(r.solution.certificate.optimal for r in results),
        "gib": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit,
    }


def timed(source, case, limit):
    """Return `run`'s figures for the package in ``source``, or None past ``limit`` seconds."""
    command = [sys.executable, __file__, "--case", json.dumps(case)]
    environment = os.environ | {"PYTHONPATH": str(source)}
    try:
        return json.loads(subprocess.check_output(command, env=environment, timeout=limit))
    except subprocess.TimeoutExpired:
        return None


def report(title, header, cases, options):
    """Print a table, a row at a time. Each case comes with its first cells."""
    header += ["Spacing", "Found", "Certified", "Peak GiB", "`decompose` (s)"]
    frames = title == "frames"
    header += ["`detect` (ms)"] * frames
    if options.against:
        header += [
            "Other: GiB",
            "Other: " + ("`detect` (ms)" if frames else "`decompose` (s)"),
            "Speed-up",
        ]
    print(f"\n## {title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for cells, case in cases:
        own = timed(Path(__file__).resolve().parents[1], case, None)
        cells += [own["spacing"], own["found"], "yes" if own["certified"] else "NO"]
        cells += [
            f"{own['gib']:.2f}",
            f"{own['first']:.2f}",
            *[f"{1000 * own['each']:.1f}"] * frames,
        ]
        if options.against and (other := timed(options.against.resolve(), case, options.limit)):
            each = other["each"] * (1000 if frames else 1)
            cells += [f"{other['gib']:.2f}", f"{each:.1f}", f"{other['each'] / own['each']:.1f}"]
        elif options.against:
            cells += ["", f"stopped at {options.limit:g} s", ""]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help="frames, large, or both")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="another version's source")
    parser.add_argument("--frames", type=int, default=7, help="frames, of which the median counts")
    parser.add_argument("--limit", type=float, default=900, help="seconds a case for the other")
    parser.add_argument("--case", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.case:
        print(json.dumps(run(*json.loads(options.case))))
        return
    if unknown := set(options.parts) - {"frames", "large"}:
        parser.error(f"unknown part {unknown.pop()!r}; choose from frames, large")
    if options.against and not (options.against / "cssd_cvx").is_dir():
        parser.error(f"{options.against} holds no cssd_cvx folder")

    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    if "frames" in (options.parts or ["frames"]):
        cases = [
            (
                [f"{n} × {m}", f"{ratio:.0%}", defects, round(1000 * paper)],
                [(n, m), ratio, defects, options.frames],
            )
            for defects in ("squares", "blobs")
            for (n, m), compressed, *seconds in TABLE_1
            for ratio, paper in zip((compressed, 1), seconds, strict=True)
        ]
        report("frames", ["Size", "Ratio", "Defects", "Paper (ms)"], cases, options)
    if "large" in (options.parts or ["large"]):
        cases = [([f"{n} × {m}", "8%", kind], [(n, m), 0.08, kind, 0]) for (n, m), kind in LARGE]
        report("large", ["Size", "Ratio", "Content"], cases, options)


if __name__ == "__main__":
    main()
