"""Detection quality with default settings, printed as the tables of docs/detection.md.

Run ``CSSD_SAMPLE_DATA=folder python benchmarks/quality.py [PART ...]``. That page says what the
folder holds; the part "clean" needs no data. ``--seed`` starts from other seeds.
"""

import argparse
import os
from pathlib import Path

import numpy as np
from measuring import table
from PIL import Image
from scipy.io import loadmat

import cssd_cvx as cssd
from cssd_cvx.detection.scores import f1_score, false_negative_rate, false_positive_rate
from cssd_cvx.detection.sequences import decompose_sequence

PARTICLES = [(24, 253), (113, 398), (128, 295), (290, 77), (363, 279)]
# Model-labelled from the frames: where the marks and the flare are, and when.
MARKS, BEFORE_MARKS, WITH_MARKS = np.s_[:, 12:29], range(10, 65), range(75, 99)
FLARE, BEFORE_FLARE, WITH_FLARE = np.s_[45:100, 70:120], range(10, 20), range(35, 84)
# Shape, ratio and trials.
CLEAN = [
    ((1000,), 0.1, 600),
    ((64, 64), 0.08, 600),
    ((64, 64), 1, 600),
    ((128, 128), 0.08, 600),
    ((128, 128), 0.33, 600),
    ((128, 128), 1, 600),
    ((256, 256), 0.5, 300),
    ((350, 350), 0.08, 300),
]
REFERENCES = {
    "none": {},
    "first 10": {"reference": 10},
    "latest 10": {"reference": 10, "rolling": True},
}


def folder(name):
    path = Path(os.environ.get("CSSD_SAMPLE_DATA", "")) / name
    if not path.is_dir():
        raise SystemExit(f"Set CSSD_SAMPLE_DATA to the folder that holds {name}/.")
    return path


def grey(path):
    with Image.open(path) as image:
        return np.asarray(image.convert("L"), float)


def simulation(first):
    data = loadmat(folder("ssd_simulation") / "data.mat")
    clean, truth, rows = data["Y0"] + 0.2 * data["A0"], data["A0"] > 0, []
    scores = f1_score, false_positive_rate, false_negative_rate
    for noise, ratio in [(0.005, 0.08), (0.02, 0.08), (0.05, 0.33), (0.05, 1)]:
        runs = []
        for seed in range(first, first + 20):
            signal = clean + np.random.RandomState(seed).normal(0, noise, clean.shape)
            mask = cssd.decompose(signal, ratio, seed).mask
            runs.append([score(truth, mask) for score in scores])
        f1, fpr, fnr = np.mean(runs, axis=0)
        least = np.min(runs, axis=0)[0]
        rows.append(
            [noise, f"{ratio:.0%}", f"{f1:.3f}", f"{least:.3f}", f"{fpr:.2%}", f"{fnr:.1%}"]
        )
    return ["Noise", "Ratio", "Mean F1", "Least F1", "FPR", "FNR"], rows


def smooth_image(shape, seed):
    """Return a ramp, a product of waves, a bump, a slanted wave or a vignette, with noise."""
    random = np.random.RandomState(seed)
    axes = np.meshgrid(*[np.linspace(0, 1, n) for n in shape], indexing="ij")
    distance = sum((u - random.rand()) ** 2 for u in axes)
    backgrounds = [
        0.3 * sum(random.randn() * u for u in axes),
        0.3 * np.prod([np.sin(random.uniform(2, 12) * u + 6 * random.rand()) for u in axes], 0),
        0.6 * np.exp(-distance / 2 / random.uniform(0.08, 0.3) ** 2),
        0.3 * np.sin(sum(random.uniform(-12, 12) * u for u in axes) + 6 * random.rand()),
        0.5 / (1 + 8 * distance),
    ]
    return backgrounds[seed % 5] + random.normal(0, (0.002, 0.01, 0.05)[seed // 5 % 3], shape)


def clean(first):
    rows = []
    for shape, ratio, trials in CLEAN:
        seeds = range(first, first + trials)
        alarms = sum(bool(cssd.decompose(smooth_image(shape, s), ratio, s).regions) for s in seeds)
        size = " × ".join(map(str, shape))
        rows.append([size, f"{ratio:.0%}", f"{alarms} of {trials}", f"{alarms / trials:.1%}"])
    return ["Size", "Ratio", "Signals with a region", "Share"], rows


def particles(first):
    image, found, counts, shares = grey(folder("particles") / "bf_0000.png"), 0, [], []
    seeds = range(first, first + 50)
    for seed in seeds:
        result = cssd.decompose(image, 0.08, seed)
        found += sorted(result.labels[at] for at in PARTICLES) == [1, 2, 3, 4, 5]
        counts.append(len(result.regions))
        shares.append(result.mask.mean())
    row = [f"{found} of {len(seeds)}", f"{min(counts)} to {max(counts)}", f"{max(shares):.2%}"]
    return ["Seeds where regions 1 to 5 are the particles", "Regions", "Most pixels flagged"], [row]


def surfaces(first):
    groups = {}
    for name, level in [("magnetic_tile", 127), ("neu_steel", 0)]:
        for path in sorted(folder(name).glob("*.jpg")):
            with Image.open(path.with_name(f"{path.stem}_mask.png")) as mask:
                truth = np.atleast_3d(mask).max(axis=2) > level
            groups.setdefault(path.stem.split("_")[0], []).append((grey(path), truth))
    rows, seeds = [], range(first, first + 5)
    total = np.zeros((len(seeds), 2), int)
    for kind, images in groups.items():
        hits, scores, f1 = np.zeros_like(total), [], []
        for image, truth in images:
            for run, seed in enumerate(seeds):
                result = cssd.decompose(image, 0.5, seed)
                scores.append(result.score)
                f1.append(f1_score(truth, result.mask))
                if result.regions:
                    hits[run] += truth[result.regions[0].position], truth[result.labels == 1].any()
        total += hits
        spread = f"{np.median(scores):.0f} ({min(scores):.0f} to {max(scores):.0f})"
        cells = [*(f"{h:.1f}" for h in hits.mean(axis=0)), f"{np.mean(f1):.2f}"]
        rows.append([kind, len(images), *(cells if kind != "free" else [""] * 3), spread])
    count = sum(len(images) for kind, images in groups.items() if kind != "free")
    cells = [f"{h.mean():.1f} ({h.min()} to {h.max()})" for h in total.T]
    rows.append(["all defective", count, *cells, "", ""])
    return ["Kind", "Images", "Position on it", "Overlaps it", "Pixel F1", "Score"], rows


def sequence(name, ratio, place, before, after, seed):
    with np.load(folder(name) / "frames.npz") as archive:
        frames = archive[archive.files[0]]
    truth, rows = np.zeros(frames.shape[1:], bool), []
    truth[place] = True
    for label, options in REFERENCES.items():
        scores, hits = {}, 0
        for result in decompose_sequence(frames, ratio, seed, **options):
            if found := result.detection:
                scores[result.index] = found.score
                if result.index in after and found.regions:
                    hits += truth[found.regions[0].position]
        early, late = ([scores[i] for i in span] for span in (before, after))
        row = f"{np.median(early):.0f} ({max(early):.0f})", f"{np.median(late):.0f}"
        rows.append([name, label, *row, f"{hits} of {len(after)}"])
    return rows


def sequences(first):
    header = ["Data", "Reference", "Score before (most)", "Score after", "Strongest region on it"]
    return header, [
        *sequence("steel_rolling", 0.54, MARKS, BEFORE_MARKS, WITH_MARKS, first),
        *sequence("solar_flare", 0.22, FLARE, BEFORE_FLARE, WITH_FLARE, first),
    ]


PARTS = {part.__name__: part for part in (simulation, clean, particles, surfaces, sequences)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    for name in arguments.parts or PARTS:
        header, rows = PARTS[name](arguments.seed)
        print(f"## {name}\n\n{table(header, rows)}", flush=True)
