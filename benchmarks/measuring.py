"""Timing, and running one measurement alone in a fresh process."""

import logging
import multiprocessing
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits


def timed(function: Callable[[], Any], budget: float = 0.25) -> tuple[float, Any]:
    """Return the least time of as many calls as fit in ``budget`` seconds, and the result."""
    times: list[float] = []
    while sum(times) < budget:
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def time_with(function: Callable[[], Any], threads: int | None) -> float:
    """Time ``function`` with this many BLAS threads; None leaves the default."""
    with threadpool_limits(threads):
        return timed(function)[0]


def peak_megabytes() -> float:
    """Return the most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, ru_maxrss also counts the parent's peak
        return float(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        2**20 if sys.platform == "darwin" else 1024
    )


def alone(function: Callable[..., Any], *arguments: Any, limit: float = 900) -> Any:
    """Call ``function`` in a fresh process; None if it takes more than ``limit`` seconds."""
    with multiprocessing.get_context("spawn").Pool(1, _quieten) as pool:
        try:
            return pool.apply_async(function, arguments).get(limit)
        except multiprocessing.TimeoutError:
            return None


def duration(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def times(ratio: float) -> str:
    return f"{float(f'{ratio:.2g}'):g}"


def table(header: list[str], rows: list[list[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def _quieten() -> None:
    """Peers warn at loose settings; their answers are scored either way."""
    warnings.simplefilter("ignore")
    logging.disable()
