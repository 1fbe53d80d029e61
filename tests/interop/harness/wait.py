"""Waiting for a condition, in place of sleeping."""

import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

PATIENCE = 30.0
"""Seconds. Far more than anything needs, so that a loaded machine fails nothing."""


def wait_until(condition: Callable[[], T | None], what: str, timeout: float = PATIENCE) -> T:
    """Returns the first true value that `condition` gives."""
    deadline = time.monotonic() + timeout
    pause = 0.02
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:g} s for {what}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.4)
    return value


def wait_for_value(read: Callable[[], T], expected: T, timeout: float = PATIENCE) -> None:
    """Waits until `read` gives `expected`. A failure shows what it gave last."""
    last = expected

    def matches() -> bool:
        nonlocal last
        last = read()
        return last == expected

    try:
        wait_until(matches, "a value", timeout)
    except TimeoutError:
        pass
    assert last == expected
