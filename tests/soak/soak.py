"""The first third of the run is for warming up. The last third must need no more than the second."""

import itertools
import os
import statistics
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from churn import Activity, Churn
from harness.hub import Hub
from harness.network import Lab

SECONDS_BETWEEN_SAMPLES = 1.3


def _status_field(hub: Hub, field: str) -> int:
    lines = Path(f"/proc/{hub.process.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(f"{field}:"))


def _descriptors(hub: Hub) -> int:
    return len(os.listdir(f"/proc/{hub.process.pid}/fd"))


def _store_size(hub: Hub) -> int:
    return (hub.state_dir / "registry.log").stat().st_size // 1024


@dataclass(frozen=True)
class Gauge:
    title: str
    read: Callable[[Hub], int]
    summary: Callable[[Sequence[int]], int]
    allowed_growth: int


GAUGES = [
    Gauge("heap and stacks, KiB (median)", lambda hub: _status_field(hub, "RssAnon"), statistics.median_high, 256),
    Gauge("resident, KiB (median)", lambda hub: _status_field(hub, "VmRSS"), statistics.median_high, 512),
    Gauge("descriptors (median)", _descriptors, statistics.median_high, 4),
    Gauge("threads (median)", lambda hub: _status_field(hub, "Threads"), statistics.median_high, 1),
    # The journal grows until it is rewritten, so its peaks are what must be level.
    Gauge("store, KiB (most)", _store_size, max, 64),
]


def test_nothing_grows_under_churn() -> None:
    minutes = float(os.environ["SOAK_MINUTES"])
    assert minutes >= 3, "a shorter run is all warm-up"
    rounds: Counter[str] = Counter()
    samples: dict[Gauge, list[int]] = {gauge: [] for gauge in GAUGES}
    stop = threading.Event()

    def repeat(activity: Activity, pause: float, numbers: Iterator[int]) -> None:
        try:
            while not stop.wait(pause):
                activity(next(numbers))
                rounds[activity.__name__] += 1
        finally:
            stop.set()

    with Lab() as lab:
        churn = Churn(lab)
        plan, end = churn.plan(), time.monotonic() + 60 * minutes
        numbers = {activity: itertools.count() for activity, _ in plan}
        with ThreadPoolExecutor(len(plan)) as pool:
            workers = [pool.submit(repeat, activity, pause, numbers[activity]) for activity, pause in plan]
            try:
                while time.monotonic() < end and not stop.wait(SECONDS_BETWEEN_SAMPLES):
                    for gauge, values in samples.items():
                        values.append(gauge.read(churn.hub))
            finally:
                stop.set()
        for worker in workers:
            worker.result()
        churn.hub.stop()

    print("\nRounds:", ", ".join(f"{count} {name}" for name, count in sorted(rounds.items())))
    grown = []
    for gauge, values in samples.items():
        third = len(values) // 3
        first, second, last = (gauge.summary(values[at * third :][:third]) for at in range(3))
        print(f"{gauge.title:32}{first:8}{second:8}{last:8}")
        if last - second > gauge.allowed_growth:
            grown.append(gauge.title)
    assert not grown
