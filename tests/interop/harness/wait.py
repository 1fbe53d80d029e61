"""Waiting for a condition, in place of sleeping."""

import time
from collections.abc import Callable, Iterator
from typing import TypeVar

T = TypeVar("T")

PATIENCE = 30.0
"""Seconds. Far more than anything needs, so that a loaded machine fails nothing."""


def _attempts(timeout: float) -> Iterator[None]:
    """Yields at once, and then after longer and longer pauses until the time is up."""
    deadline = time.monotonic() + timeout
    pause = 0.02
    yield
    while time.monotonic() <= deadline:
        time.sleep(pause)
        pause = min(pause * 1.5, 0.4)
        yield


def wait_until(condition: Callable[[], T | None], what: str, timeout: float = PATIENCE) -> T:
    """Returns the first true value that `condition` gives."""
    for _ in _attempts(timeout):
        if value := condition():
            return value
    raise TimeoutError(f"waited {timeout:g} s for {what}")


def wait_for_value(read: Callable[[], T], expected: T, timeout: float = PATIENCE) -> None:
    """Waits until `read` gives `expected`. A failure shows what it gave last."""
    for _ in _attempts(timeout):
        if (last := read()) == expected:
            return
    assert last == expected
