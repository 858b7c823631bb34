"""Listen to Numba's compiler: say why a first fit is silent, and count the time that it takes."""

from __future__ import annotations

import logging
import threading
import time

from numba.core import event


class _Notice(event.Listener):
    """Says once in a process that a silence is the compiler's."""

    has_spoken = False

    def on_start(self, happening: event.Event) -> None:
        module = happening.data["dispatcher"].py_func.__module__ or ""
        if not self.has_spoken and module.startswith("skrum."):
            self.has_spoken = True
            logging.getLogger("skrum").warning(
                "skrum is compiling its kernels, which takes some seconds. Later runs reuse them."
            )

    def on_end(self, happening: event.Event) -> None:
        """Nothing more is said."""


class _Timer(event.Listener):
    """Adds up the time in which any thread compiles a function, or loads one from the cache."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._depth = 0  # Compilations nest, and threads queue for the compiler.
        # The seconds so far, and when the present stretch began. One tuple, so it is read at once.
        self.state: tuple[float, float | None] = (0.0, None)

    def on_start(self, happening: event.Event) -> None:
        with self._lock:
            self._depth += 1
            if self._depth == 1:
                self.state = (self.state[0], time.perf_counter())

    def on_end(self, happening: event.Event) -> None:
        with self._lock:
            self._depth = max(self._depth - 1, 0)
            if not self._depth:
                self.state = (compile_seconds(), None)


def compile_seconds() -> float:
    """Return the time that this process has spent in Numba's compiler."""
    seconds, since = _timer.state
    return seconds if since is None else seconds + time.perf_counter() - since


_timer = _Timer()
event.register("numba:compiler_lock", _timer)
event.register("numba:compile", _Notice())
