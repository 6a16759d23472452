"""Seeded, small and awkward inputs for `theory`. `awkward(seed)` gives one."""

import functools
from dataclasses import dataclass, field

import numpy as np
from flint import fmpq, fmpq_mat

ROUNDING = 1e-16
"""A part of a matrix this much smaller than the rest is no more than its rounding."""
NEAR = 1e-13
"""A part this much smaller is within a few hundred roundings, so a refutation may leave it out."""


def rational(matrix):
    """Return a float matrix as the exact numbers that it holds."""
    if isinstance(matrix, fmpq_mat):
        return matrix
    entries = [fmpq(*x.as_integer_ratio()) for x in np.ravel(matrix).astype(float).tolist()]
    return fmpq_mat(*matrix.shape, entries)


def nearest(number):
    """Return the float nearest to a rational."""
    return int(number.p) / int(number.q)


def rounded(matrix):
    entries = [nearest(x) for x in matrix.entries()]
    return np.array(entries).reshape(matrix.nrows(), matrix.ncols())


@dataclass
class Axis:
    """The matrices of one axis.

    ``meant`` lists exact matrices that these are roundings of, and ``near`` those within `NEAR`.
    ``joint`` says that a column of Ba depends on other columns only in what is meant.
    """

    A: np.ndarray | None
    B: np.ndarray
    Ba: np.ndarray
    meant: list[dict] = field(default_factory=list)
    near: list[dict] = field(default_factory=list)
    joint: bool = False

    def neighbour(self, name, exact, distance):
        if distance < NEAR:
            (self.meant if distance < ROUNDING else self.near).append({name: exact})

    def round(self, name, exact):
        setattr(self, name, rounded(exact))
        self.meant.append({name: exact})


def plain(random, axis):
    pass


def integers(random, axis):
    """Small whole numbers give ties, empty columns and lost rank."""
    for name in ("A", "B", "Ba"):
        matrix = random.randint(-2, 3, getattr(axis, name).shape).astype(float)
        matrix[0, 0] = 1
        setattr(axis, name, matrix)


def _units(random, size):
    digits = random.uniform(0, 9)
    if random.rand() < 0.5:
        return 10 ** random.uniform(-digits, digits, size)
    return np.where(random.rand(size) < 0.3, 10 ** (random.choice([-2, 2]) * digits), 1.0)


def row_units(random, axis):
    axis.A = axis.A * _units(random, len(axis.A))[:, None]


def column_units(random, axis):
    axis.B, axis.Ba = (X * _units(random, X.shape[1]) for X in (axis.B, axis.Ba))


def sample_units(random, axis):
    axis.A = axis.A * np.sqrt(_units(random, axis.A.shape[1]))


def time_stamps(random, axis):
    t = np.round(10 ** random.uniform(0, 15.9)) + np.arange(len(axis.B))
    axis.B = np.c_[np.ones_like(t), t]
    axis.neighbour("B", axis.B[:, :1], len(t) / 4 / t[0])
    axis.A = axis.A if random.rand() < 0.6 else None


def _graded(random, axis, name):
    """Give a matrix singular values that fall evenly, by up to 18 digits."""
    U, _, V = np.linalg.svd(random.randn(*getattr(axis, name).shape), full_matrices=False)
    values = np.geomspace(1, 10 ** -random.uniform(0, 18), len(V))
    for kept in range(len(V), 0, -1):
        exact = rational(U[:, :kept] * values[:kept]) * rational(V[:kept])
        if kept == len(V):
            setattr(axis, name, rounded(exact))
        else:
            axis.neighbour(name, exact, values[kept])


def ill_background(random, axis):
    axis.B = random.randn(len(axis.B), min(3, len(axis.B) - 1))
    _graded(random, axis, "B")


def ill_sensing(random, axis):
    _graded(random, axis, "A")


def ill_anomaly(random, axis):
    _graded(random, axis, "Ba")
    axis.joint = True


def _hiding(random, axis, columns):
    """Make A miss these columns: to rounding half of the time, and otherwise nearly."""
    A, x = rational(axis.A), rational(columns)
    exact = A - A * x * (x.transpose() * x).inv() * x.transpose()
    leak = 10 ** -random.uniform(3, 16) if random.rand() < 0.5 else 0.0
    axis.A = rounded(exact) + leak * random.randn(*axis.A.shape)
    axis.neighbour("A", exact, leak)


def hidden_background(random, axis):
    _hiding(random, axis, axis.B[:, :1])


def hidden_anomaly(random, axis):
    _hiding(random, axis, axis.Ba[:, [random.randint(axis.Ba.shape[1])]])


def redundant(random, axis):
    """Add a row of A or a column of B that mixes the others, or put a column of Ba in B's span."""
    name = random.choice(["A", "B", "Ba"])
    if name == "A":
        mix = np.vstack([np.eye(len(axis.A)), random.randn(len(axis.A))])
        axis.round("A", rational(mix) * rational(axis.A))
        return
    (r, q), both = (axis.B.shape[1], axis.Ba.shape[1]), rational(np.c_[axis.B, axis.Ba])
    mix = np.eye(r + q)[:, : r + 1] if name == "B" else np.eye(r + q)[:, r:]
    mix[:, -1] = np.r_[random.randn(r), np.zeros(q)]
    axis.round(name, both * rational(mix))
    axis.joint = name == "Ba"


def splines(random, axis):
    """Hats, whose span holds the straight lines of the background, up to rounding."""
    n, q = axis.Ba.shape
    hats = [max(1 - abs(fmpq(i * (q - 1), n - 1) - j), 0) for i in range(n) for j in range(q)]
    axis.round("Ba", fmpq_mat(n, q, hats))
    axis.B, axis.joint = np.vander(np.arange(n), axis.B.shape[1], True).astype(float), True
    if random.rand() < 0.4:
        axis.A = np.eye(n)[np.sort(random.permutation(n)[: len(axis.A)])]


FAMILIES = {
    family.__name__.replace("_", " "): family
    for family in (
        *(plain, integers, splines, row_units, column_units, sample_units, time_stamps),
        *(ill_background, ill_sensing, ill_anomaly, hidden_background, hidden_anomaly, redundant),
    )
}


@dataclass
class Problem:
    """One input. ``form`` says how A is handed over: per axis, flattened, or as complex rows."""

    family: str
    axes: list[Axis]
    theta_a: np.ndarray
    options: dict
    form: str

    @property
    def matrices(self):
        A, B, Ba = ([getattr(axis, name) for axis in self.axes] for name in ("A", "B", "Ba"))
        if self.form == "flat":
            A = functools.reduce(np.kron, A)
        elif self.form == "complex":
            half = len(A[0]) // 2
            A = A[0][:half] + 1j * A[0][half:]
        return A, B, Ba


def awkward(seed):
    """Return the problem of this seed. The families take turns."""
    random, family = np.random.RandomState(seed), list(FAMILIES)[seed % len(FAMILIES)]

    def draw(q, r):
        n = q + random.choice([0, 0, 1, 2, 5, q]) + (q <= r)
        p = random.randint(max((q + r) // 2, 2), q + r + 2)
        Ba = np.eye(n, q) if random.rand() < 0.5 else random.randn(n, q)
        return Axis(random.randn(p, n), random.randn(n, r), Ba)

    two = random.rand() < 0.2
    axes = [draw(random.randint(3, 6) if two else random.randint(5, 11), random.randint(1, 3))]
    FAMILIES[family](random, axes[0])
    if two:
        axes.append(draw(2, 1))
        # Powers of two keep the flattened A exact.
        axes[1].A = random.choice([-2.0, -1, 0.5, 1, 4], (3, len(axes[1].B)))
    theta_a = np.zeros([axis.Ba.shape[1] for axis in axes])
    support = random.permutation(theta_a.size)[: random.choice([1, 1, 2, 2, 3])]
    theta_a.flat[support] = random.choice([-1, 1], len(support))
    options = {}
    if random.rand() < 0.25:
        options["sign"] = np.where(theta_a, theta_a, random.choice([-1, 0, 1, 1], theta_a.shape))
    if random.rand() < 0.2:
        weights = 2 ** random.uniform(-2, 2, theta_a.shape)
        options["weights"] = np.where((theta_a == 0) & (weights > 3), np.inf, weights)
    form, A = "per axis", axes[0].A
    if A is not None and random.rand() < 0.3:
        # A complex row has one unit, so its two parts cannot differ by 18 digits.
        paired = len(A) % 2 == 0 and family != "row units"
        form = "flat" if two else "complex" if paired else form
    return Problem(family, axes, theta_a, options, form)
