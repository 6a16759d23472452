"""Draw the figures of docs/detection.md from generated scenes.

Run ``python benchmarks/detection_figures.py``.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import cssd_cvx as cssd

FIGURES = Path(__file__).resolve().parents[1] / "docs" / "figures"
ROWS, COLUMNS = np.ogrid[:200, :200]
SHADING = 1 + 0.3 * np.sin(ROWS / 60) * np.cos(COLUMNS / 80)


def blob(row, column, width):
    return np.exp(-((ROWS - row) ** 2 + (COLUMNS - column) ** 2) / (2 * width**2))


def show(axes, image, title, found=None, **style):
    axes.imshow(image, **({"cmap": "gray"} | style))
    axes.set(title=title, xticks=[], yticks=[])
    for region in found.regions if found else ():
        axes.plot(*region.position[::-1], "o", color="#00b050", mfc="none", ms=17)


def sensing():
    random, figure = np.random.RandomState(0), Figure(figsize=(9, 6.2), layout="constrained")
    blobs = 0.2 * sum(blob(*place, 3) for place in [(40, 50), (70, 150), (130, 90), (165, 160)])
    specks = np.zeros((200, 200))
    specks[[30, 60, 110, 150, 170], [140, 45, 100, 170, 60]] = 0.2
    scenes = {"4 blobs, noise 0.07": (blobs, 0.07), "5 specks, noise 0.007": (specks, 0.007)}
    for row, (name, (anomaly, noise)) in zip(figure.subplots(2, 3), scenes.items(), strict=True):
        image = random.normal(SHADING + anomaly, noise)
        show(row[0], image, name)
        for axes, kind in zip(row[1:], ("orthonormal", "matched"), strict=True):
            found = cssd.decompose(image, 0.08, kind=kind)
            title = f"{kind.replace('orthonormal', 'random')} rows: {len(found.regions)} found"
            show(axes, found.anomaly, title, found, cmap="RdBu_r", vmin=-0.2, vmax=0.2)
    return figure


def scenes():
    random, figure = np.random.RandomState(0), Figure(figsize=(12, 3.4), layout="constrained")
    curve, disc, colour = figure.subplots(1, 3, width_ratios=[2, 1, 1])
    x, centres = np.linspace(400, 1800, 2000), np.linspace(520, 1700, 8)[:, None]
    peaks = random.uniform(40, 200, 8) @ np.exp(-((x - centres) ** 2) / 300)
    signal = random.normal(300 * np.exp(-x / 900) + 30 * np.sin(x / 300) + peaks, 2)
    found = cssd.decompose(signal, 1, x=x, polarity="bright")
    curve.plot(x, signal, lw=0.7, label="spectrum")
    curve.plot(x, found.smooth, label="background")
    for region in found.regions:
        curve.axvspan(*region.x_box[0], color="#00b050", alpha=0.15, lw=0)
    curve.set(title="A spectrum, at ratio 1", xlabel="x")
    curve.legend()

    outside = np.hypot(ROWS - 100, COLUMNS - 100) > 88
    image = (
        random.normal(SHADING - 0.3 * (blob(60, 120, 2.5) + blob(140, 60, 2.5)), 0.01) * ~outside
    )
    show(disc, image, "A round part, from 8%", cssd.decompose(image, ignore=outside))

    stain = blob(120, 130, 5)[..., None] * [0.15, -0.076, 0]  # of unchanged luminance
    image = random.normal(SHADING[..., None] * [0.6, 0.55, 0.4] + stain, 0.01).clip(0, 1)
    show(colour, image, "A stain, from 8%", cssd.decompose(image))
    return figure


if __name__ == "__main__":
    for draw in (sensing, scenes):
        draw().savefig(FIGURES / f"detection-{draw.__name__}.png", dpi=80)
