"""What the tests are built from. None of it shares code with the hub."""

from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[3]
