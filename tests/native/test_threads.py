"""A team runs each task once, and its helpers live as long as its outermost block."""

import threading
import time

import pytest

from fastroute.native import threads
from fastroute.native.threads import Team


class UnguardedRange:
    """Iterates as `range` does without the GIL: another thread may step in before it counts on."""

    def __init__(self, *bounds):
        self.numbers, self.position = range(*bounds), 0

    def __iter__(self):
        return self

    def __next__(self):
        position = self.position
        if position >= len(self.numbers):
            raise StopIteration
        time.sleep(1e-4)
        self.position = position + 1
        return self.numbers[position]


def members(team):
    return team.run(lambda _: threading.current_thread(), team.size)


def test_each_task_runs_once_even_if_iterators_cannot_be_shared(monkeypatch):
    monkeypatch.setattr(threads, "range", UnguardedRange, raising=False)
    done = []
    with Team(4) as team:
        answers = team.map(lambda task, _: done.append(task) or -task, range(200))
    assert sorted(done) == list(range(200)) and answers == [-task for task in range(200)]


def test_no_task_begins_after_a_stop():
    assert Team(1).map(lambda task, _: task, "abc", stop=lambda: True) == ["a", None, None]


def test_a_tasks_own_index_error_is_not_taken_for_the_end_of_the_queue():
    with Team(2) as team, pytest.raises(IndexError):
        team.map(lambda task, _: [][task], range(5))


def test_a_team_works_again_after_its_block_and_leaves_no_thread():
    team = Team(3)
    for _ in range(2):
        with team:
            caller, *helpers = members(team)
            assert caller is threading.current_thread() and len(set(helpers)) == 2
        assert not any(helper.is_alive() for helper in helpers)


def test_an_inner_block_leaves_the_helpers_running():
    def enter(thread):
        with team:
            return thread

    with Team(3) as team:
        with team:
            first = members(team)
        assert members(team) == first
        assert team.run(enter, 3) == [0, 1, 2]
        assert members(team) == first
    assert not any(helper.is_alive() for helper in first[1:])
