"""A time limit, and the progress bar that goes with it."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm.auto import tqdm

from skrum._core.checks import check_number

_BAR = "{desc}: {n} steps [{elapsed}{postfix}]"


class Budget:
    """Seconds counted from construction. As a context manager it closes its bar."""

    def __init__(self, max_time: float | None = None, verbose: int = 0, name: str = "") -> None:
        if max_time is not None:
            check_number("max_time", max_time, positive=True)
        self.deadline = time.perf_counter() + (max_time or math.inf)
        self.was_cut = False  # Whether any work has been ended by the deadline.
        self.bar = tqdm(desc=name, bar_format=_BAR) if verbose else None

    def __enter__(self) -> Budget:
        return self

    def __exit__(self, *error: object) -> None:
        if self.bar is not None:
            self.bar.close()

    @property
    def left(self) -> float:
        return self.deadline - time.perf_counter()

    def is_spent(self) -> bool:
        """Return whether to stop. Ask only where there is work left, as a yes is remembered."""
        is_late = self.left <= 0
        self.was_cut |= is_late
        return is_late

    @contextmanager
    def share(self, fraction: float) -> Iterator[None]:
        """Allow the block only this fraction of the time that is left."""
        deadline = self.deadline
        self.deadline = time.perf_counter() + fraction * max(self.left, 0.0)
        try:
            yield
        finally:
            self.deadline = deadline

    def report(self, status: str) -> None:
        """Count a step, and show what is going on."""
        if self.bar is not None:
            self.bar.set_postfix_str(status, refresh=False)
            self.bar.update()
