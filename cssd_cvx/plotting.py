"""Pictures of results. Each function returns a Matplotlib figure, and none uses pyplot's state."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from scipy import ndimage

from .errors import InputError
from .tensor import Array

__all__ = ["overview", "score_plot"]

_MARKED = 20
"""Only this many regions, the strongest, are marked; more would hide the picture."""
_MARK = "#008040"
_GREY = colormaps["gray"].with_extremes(bad="gold")


def overview(
    y: Any,
    smooth: Any,
    anomaly: Any,
    labels: Any = None,
    *,
    signal: Any = None,
    title: str = "",
    change: bool = False,
) -> Figure:
    """Draw the input, the measurements, the background and the anomaly.

    With three or more axes, each row is a slice through the strongest region.

    Parameters
    ----------
    y, smooth, anomaly : array
    labels : integer array, optional
        The regions to mark, with 1 the strongest and 0 none.
    signal : array, optional
        The input, with NaN where it is missing. Without it, ``smooth + anomaly`` is drawn.
    title : str
        Drawn as it is, never as mathtext.
    change : bool
        All but ``signal`` are changes from a reference, and are named and scaled as such.

    Examples
    --------
    >>> from cssd_cvx.synthetic import workload
    >>> w = workload("1d")
    >>> [axes.get_title() for axes in overview(w.y, w.smooth, w.anomaly, signal=w.signal).axes]
    ['Input', 'Measurements (10%)', 'Background', 'Anomaly']
    """
    y, smooth, anomaly = np.asarray(y), np.asarray(smooth), np.asarray(anomaly)
    labels = np.zeros(smooth.shape, int) if labels is None else np.asarray(labels)
    shown = smooth if signal is None else np.asarray(signal)
    if not (smooth.shape == anomaly.shape == labels.shape == shown.shape and y.ndim == smooth.ndim):
        raise InputError("smooth, anomaly, labels and signal need one shape, and y as many axes")
    suffix = ", less the reference" if change else ""
    titles = (
        f"Background + anomaly{suffix}" if signal is None else "Input",
        f"Measurements ({100 * y.size / smooth.size:.3g}%){suffix}",
        f"Background{suffix}",
        "Anomaly",
    )
    arrays = (smooth + anomaly if signal is None else shown, y, smooth, anomaly)
    # An axis of one sample has nothing to show.
    flat = tuple(axis for axis, n in enumerate(smooth.shape) if n == 1)[: smooth.ndim - 1]
    panels = {name: array.squeeze(flat) for name, array in zip(titles, arrays, strict=True)}
    labels = np.where(labels <= _MARKED, labels, 0).squeeze(flat)
    draw = _curves if labels.ndim == 1 else _images
    figure = draw(panels, labels, one_scale=signal is None or not change)
    figure.suptitle(title, parse_math=False)
    return figure


def score_plot(
    scores: Sequence[float | None],
    *,
    threshold: float | None = None,
    failed: Sequence[int] = (),
    title: str = "",
) -> Figure:
    """Draw each frame's score against its number.

    None or NaN leaves a gap, and each ``failed`` frame gets a red line.

    >>> score_plot([2.1, None, 9.5], threshold=4.5).axes[0].get_xlabel()
    'frame'
    """
    figure = Figure(figsize=(9, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(np.array(scores, dtype=float), marker=".", linewidth=1, label="score")
    if threshold is not None:
        axes.axhline(threshold, color="grey", linestyle="--", label="threshold")
    if len(failed):
        across = axes.get_xaxis_transform()
        axes.vlines(failed, 0, 1, colors="tab:red", transform=across, label="failed frame")
    axes.set(xlabel="frame", ylabel="score of the strongest region")
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.grid(alpha=0.3)
    axes.set_title(title, parse_math=False)
    figure.legend(loc="outside right upper")
    return figure


def _curves(panels: dict[str, Array], labels: Array, one_scale: bool) -> Figure:
    figure = Figure(figsize=(12, 7), layout="constrained")
    signal, measured, smooth, anomaly = all_axes = figure.subplots(2, 2).ravel()
    for axes, (name, values) in zip(all_axes, panels.items(), strict=True):
        axes.plot(values, linewidth=0.9)
        unit = "measurement" if axes is measured else "sample"
        axes.set(title=name, xlabel=unit, ylabel="value")
    if one_scale:
        smooth.sharey(signal)
        signal.autoscale()
    limit = 1.1 * float(np.abs(panels["Anomaly"]).max()) or 1.0
    anomaly.set_ylim(-limit, limit)
    for label, (span,) in _boxes(labels):
        for axes in (signal, anomaly):
            axes.axvspan(span.start - 0.5, span.stop - 0.5, color=_MARK, alpha=0.2)
        # Neighbouring regions' numbers go on different lines.
        place = ((span.start + span.stop - 1) / 2, 0.02 + 0.05 * ((label - 1) % 5))
        anomaly.text(
            *place, str(label), color=_MARK, ha="center", transform=anomaly.get_xaxis_transform()
        )
    return figure


def _images(panels: dict[str, Array], labels: Array, one_scale: bool) -> Figure:
    signal, _, _, anomaly = panels.values()
    strongest = np.where(labels == 1, np.abs(anomaly), -1) if labels.any() else np.abs(anomaly)
    point = np.unravel_index(strongest.argmax(), anomaly.shape)
    planes = list(combinations(range(labels.ndim), 2))[::-1][:3]
    if labels.ndim == 2:
        tall = labels.shape[0] / labels.shape[1]
        grid, size = (2, 2), (12, 1.8 + 2 * 4.4 * float(np.clip(tall, 0.35, 1)))
        if tall > 1.6:
            grid, size = (1, 4), (15, 7)
    else:
        grid, size = (3, 4), (17, 11)
    figure = Figure(figsize=size, layout="constrained")
    rows = figure.subplots(*grid).reshape(len(planes), 4)
    low, high = _limits(signal[np.isfinite(signal)], 0.5)
    reach = _limits(np.abs(anomaly[anomaly != 0]), 2)[1] if anomaly.any() else 1.0
    grey = {"cmap": _GREY, "vmin": low, "vmax": high}
    signed = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    styles = (grey, {"cmap": "viridis"}, grey if one_scale else {"cmap": _GREY}, signed)

    for row, plane in zip(rows, planes, strict=True):
        for column, (axes, (name, values)) in enumerate(zip(row, panels.items(), strict=True)):
            at = [n // 2 for n in values.shape] if column == 1 else point
            index = tuple(slice(None) if k in plane else int(i) for k, i in enumerate(at))
            if labels.ndim > 2:
                name += f" [{', '.join(':' if k in plane else str(i) for k, i in enumerate(at))}]"
            _image(axes, values[index], styles[column])
            names = ["row", "column"] if labels.ndim == 2 else [f"axis {k}" for k in plane]
            prefix = "measurement " if column == 1 else ""
            axes.set(title=name, ylabel=prefix + names[0], xlabel=prefix + names[1])
            if column in (0, 3):
                _mark(
                    axes, labels[index], *(("lime", "black") if column == 0 else (_MARK, "white"))
                )
    return figure


def _image(axes: Axes, values: Array, style: dict[str, Any]) -> None:
    # Square pixels, unless they would leave a sliver.
    slender = max(values.shape) > 4 * min(values.shape)
    image = axes.imshow(values, aspect="auto" if slender else "equal", **style)
    low, high = image.get_clim()
    extend = "both" if (values < low).any() or (values > high).any() else "neither"
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), extend=extend)
    axes.locator_params(integer=True, nbins=6)


def _mark(axes: Axes, labels: Array, colour: str, halo: str) -> None:
    down, across = (0.01 * n for n in labels.shape)
    for label, (rows, columns) in _boxes(labels):
        left, top = columns.start - 0.5 - across, rows.start - 0.5 - down
        right, bottom = columns.stop - 0.5 + across, rows.stop - 0.5 + down
        box = Rectangle((left, top), right - left, bottom - top, fill=False, color=colour, lw=0.8)
        axes.add_artist(box)  # unlike add_patch, it leaves the limits alone
        # The number goes on the side of the box that has room.
        inward = right > 0.93 * labels.shape[1]
        axes.text(
            max(left, 0) if inward else right + across / 2,
            max(top, 0),
            str(label),
            color=colour,
            fontsize=9,
            fontweight="bold",
            ha="right" if inward else "left",
            va="top",
            path_effects=[withStroke(linewidth=1.5, foreground=halo)],
            in_layout=False,
        )


def _boxes(labels: Array) -> list[tuple[int, tuple[slice, ...]]]:
    return [(k, box) for k, box in enumerate(ndimage.find_objects(labels), 1) if box is not None]


def _limits(values: Array, percent: float) -> tuple[float, float]:
    """Return the range of the values, less its tails if a few stars would leave the rest blank."""
    least, low, high, most = np.percentile(values, [0, percent, 100 - percent, 100])
    return (low, high) if 0 < 10 * (high - low) < most - least else (least, most)
