"""When each partition is saved."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from processor.stream.detecting.checkpoints import Checkpointer
from processor.stream.health import HealthMonitor

JSON_BYTES = 74


def saves(state_bytes, readings_a_second, seconds, idle=()):
    """The seconds at which each of four partitions is saved."""
    tasks = {n: SimpleNamespace(number=n, readings=0, must_checkpoint=False) for n in range(4)}
    for number, task in tasks.items():
        task.unsaved_bytes = partial(int, 0 if number in idle else state_bytes // 4)
    checkpoints, times = Checkpointer(tasks, None, 5, HealthMonitor(60)), [[] for _ in tasks]
    start = checkpoints.last = checkpoints._counted_at = checkpoints._last_turn = 0
    for task in tasks.values():
        task.checkpointed_at = start
    for now in range(1, seconds + 1):
        for task in tasks.values():
            task.readings += readings_a_second // 4
        for task in checkpoints.due(now):
            task.checkpointed_at = checkpoints.last = now
            times[task.number].append(now)
    return times


@pytest.mark.parametrize(("state_bytes", "expected"), [(200_000, list(range(5, 125, 5))), (0, [60, 120])])
def test_small_states_are_saved_as_often_as_allowed_and_unchanged_ones_seldom(state_bytes, expected):
    assert saves(state_bytes, 8, 120) == [expected] * 4


@pytest.mark.parametrize("rate", [10_000, 30_000, 100_000])
def test_large_states_are_saved_in_turn_with_under_a_quarter_of_the_bytes_of_the_input(rate):
    times = saves(100_000_000, rate, 5000)
    in_order = sorted((time, number) for number, own in enumerate(times) for time in own)
    assert [number for _, number in in_order[:8]] == [0, 1, 2, 3] * 2
    assert np.ptp(np.diff([time for time, _ in in_order])) <= 1
    assert 0.2 < 25_000_000 * len(in_order) / (in_order[-1][0] * rate * JSON_BYTES) < 0.25


def test_however_large_the_state_all_of_it_is_saved_every_ten_minutes():
    assert saves(10**10, 8, 1200) == [[150, 750], [300, 900], [450, 1050], [600, 1200]]


def test_an_idle_partition_does_not_put_off_the_saving_of_the_others():
    assert saves(10**10, 8, 500, idle=[0])[1:] == [[150], [300], [450]]
