"""Fixtures for every test."""

from collections.abc import Iterator

import pytest

pytest.register_assert_rewrite("harness")

from harness.home import Home
from harness.network import Lab


@pytest.fixture
def lab() -> Iterator[Lab]:
    """An empty network. All that is made in it ends with the test, and its logs show if the test fails."""
    with Lab() as made:
        yield made


@pytest.fixture
def home(lab: Lab) -> Home:
    """A running hub on two links, with one other host on each."""
    made = Home(lab)
    made.hub.start()
    return made
