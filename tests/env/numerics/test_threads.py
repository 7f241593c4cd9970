import os
import threading

import pytest

from spectrum_env.numerics import threads


@pytest.mark.parametrize("length", [0, 7, 199_999, 200_001, 1_155_334])
def test_blocks_cover_every_row_in_order_whatever_the_threads(length, monkeypatch):
    found = []
    for count in "138":
        monkeypatch.setenv("OMP_NUM_THREADS", count)
        found.append(threads.in_blocks(lambda block: block, length))
    assert found[0] == found[1] == found[2]
    assert [row for block in found[0] for row in range(*block)] == list(range(length))


@pytest.mark.parametrize(
    ("asked", "expected"), [("1", 1), (" 3", 3), ("4,2", 4), ("", 5), ("0", 5), ("all", 5)]
)
def test_the_number_of_threads_is_read_as_openmp_reads_it(asked, expected, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(5), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    assert threads.thread_count() == expected


def test_tasks_run_side_by_side_and_leave_no_thread_behind(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    all_there = threading.Barrier(3, timeout=60)

    def meet(_):
        all_there.wait()
        return threading.current_thread()

    used = set(threads.in_threads(meet, 6))
    assert len(used) == 3
    assert [thread for thread in used if thread.is_alive()] == [threading.current_thread()]


def test_an_error_in_another_thread_reaches_the_caller(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    caller = threading.current_thread()
    both_there = threading.Barrier(2, timeout=60)

    def fail_elsewhere(_):
        both_there.wait()
        if threading.current_thread() is not caller:
            raise MemoryError

    with pytest.raises(MemoryError):
        threads.in_threads(fail_elsewhere, 2)


def test_the_caller_does_the_work_if_no_thread_can_be_started(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setenv("OMP_NUM_THREADS", "4")
    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert threads.in_threads(lambda number: number**2, 4) == [0, 1, 4, 9]
