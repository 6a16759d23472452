"""What `plan` returns."""

import textwrap
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Literal

from scipy import special

from ..sensing import draw_sensing

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Design:
    """One way to measure, and how it did on the simulated scenes.

    Attributes
    ----------
    kind : str
        As in `sensing_matrix`.
    p : tuple of int
        The measurements on each axis.
    ratio : float
        The share of the samples kept. With equal shares, `decompose` gives this ``p`` for it.
    shape : tuple of int
        The samples on each axis.
    favoured : int or None
        The axis that keeps a larger share than the others, or None if all keep the same.
    successes, trials : int
    """

    kind: str
    p: tuple[int, ...]
    ratio: float
    shape: tuple[int, ...]
    favoured: int | None = None
    successes: int = 0
    trials: int = 0

    def __repr__(self) -> str:
        return f"Design({self.describe()}: {self.successes} of {self.trials})"

    @property
    def success(self) -> float:
        """The share of the trials in which every defect was found, and nothing else."""
        return self.successes / max(self.trials, 1)

    @property
    def interval(self) -> tuple[float, float]:
        """Clopper and Pearson's 90% interval for the chance of success."""
        k, misses = self.successes, self.trials - self.successes
        low = special.betaincinv(k, misses + 1, 0.05) if k else 0.0
        return float(low), float(special.betaincinv(k + 1, misses, 0.95) if misses else 1.0)

    def describe(self) -> str:
        """Return the design in a few words."""
        if self.p == self.shape:
            return "no compression"
        return f"{self.kind} sensing of {by(self.p)} measurements ({percent(self.ratio)})"

    def sensing(self, seed: int = 0) -> Any:
        """Draw this design's sensing.

        Parameters
        ----------
        seed : int

        Returns
        -------
        list of arrays, LinearOperator or None
            The ``A`` of a `Model`; None for no compression.
        """
        return None if self.p == self.shape else draw_sensing(self.p, self.shape, self.kind, seed)


@dataclass(frozen=True)
class Statement:
    """One figure of a `Plan`.

    Attributes
    ----------
    key : str
        A name for programs; docs/planning.md lists them.
    label : {"proved", "predicted", "simulated"}
        Whether it follows from a theorem, from the theory of noise-free recovery, or from trials.
    value : float
    text : str
        The figure in a sentence.
    """

    key: str
    label: Literal["proved", "predicted", "simulated"]
    value: float
    text: str


@dataclass(frozen=True, repr=False)
class Plan:
    """The recommended sensing, and the evidence for it.

    Attributes
    ----------
    design : Design or None
        The design with the fewest measurements that reached the target; None if none did.
    even : Design or None
        The same among designs whose axes keep equal shares, which is what `decompose` runs.
    tried : tuple of Design
        Every design that was simulated.
    statements : tuple of Statement
    settings : dict
        What was planned for.
    """

    design: Design | None
    even: Design | None
    tried: tuple[Design, ...]
    statements: tuple[Statement, ...]
    settings: dict[str, Any]

    @property
    def kind(self) -> str | None:
        """The recommended kind of sensing, or None if nothing reached the target."""
        return self.design.kind if self.design else None

    @property
    def p(self) -> tuple[int, ...] | None:
        """The recommended measurements on each axis, or None."""
        return self.design.p if self.design else None

    @property
    def ratio(self) -> float | None:
        """The recommended share of the samples, or None."""
        return self.design.ratio if self.design else None

    @property
    def options(self) -> dict[str, Any] | None:
        """The arguments with which `decompose` runs the design ``even``, or None."""
        if not self.even:
            return None
        bases = {key: self.settings[key] for key in ("knots", "false_alarm")}
        return {"ratio": self.even.ratio, "kind": self.even.kind, **bases}

    def __repr__(self) -> str:
        advice = self.design.describe() if self.design else "nothing reaches the target"
        return f"Plan({advice}; {len(self.tried)} designs simulated)"

    def __str__(self) -> str:
        return self.to_text()

    def to_text(self, width: int = 100) -> str:
        """Describe the plan.

        Parameters
        ----------
        width : int
            The longest line.

        Returns
        -------
        str
        """
        target = percent(self.settings["target"])
        if self.design:
            advice = f"{self.design.describe()}: the fewest tried that reach {target} success."
        else:
            advice = (
                f"nothing reaches {target} success, not even keeping every sample. It takes "
                "more contrast, less noise, or more samples across a defect."
            )
        lines = [("Recommended", advice), *((s.label.title(), s.text) for s in self.statements)]
        return "\n".join(
            textwrap.fill(
                text, width, initial_indent=f"{label + ':':13}", subsequent_indent=" " * 13
            )
            for label, text in lines
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the plan as plain data, ready for JSON."""

        def simulated(design: Design | None) -> dict[str, Any] | None:
            if design is None:
                return None
            outcome = {"success": design.success, "interval": design.interval}
            return {**asdict(design), **outcome, "label": "simulated"}

        return {
            "version": 1,
            "settings": dict(self.settings),
            "design": simulated(self.design),
            "even": simulated(self.even),
            "options": self.options,
            "statements": [asdict(statement) for statement in self.statements],
            "tried": [simulated(design) for design in self.tried],
        }

    def plot(self, ax: Any = None) -> "Figure":
        """Draw success against the ratio.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, in a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from .picture import success_plot

        return success_plot(self, ax)


def by(sizes: Iterable[int]) -> str:
    """Return sizes as people write them."""
    return " x ".join(map(str, sizes))


def percent(share: float) -> str:
    """Return a share to three digits."""
    return f"{100 * share:.3g}%"
