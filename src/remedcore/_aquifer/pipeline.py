"""Overlap the steps of a run on several threads.

Heads do not depend on concentrations, and a step's matrices need only its heads. So the flow chain, the
transport chain and the factoring of different steps can all go on at once.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import Condition, Event
from typing import NamedTuple


class Task(NamedTuple):
    """`do(thread, step)` is one phase of a step. If it is `chained`, it waits for that of the step before."""

    do: Callable[[int, int], None]
    chained: bool


def run_steps(steps: range, tasks: Sequence[Task], threads: int) -> None:
    """Take the tasks of each step in order; step s is thread s % threads's."""
    if threads == 1:
        for step in steps:
            for task in tasks:
                task.do(0, step)
        return
    turn, done, failed = Condition(), [0] * len(tasks), Event()

    def work(thread: int) -> None:
        try:
            for place, step in enumerate(steps):
                for at, task in enumerate(tasks if step % threads == thread else ()):
                    with turn:
                        while task.chained and done[at] < place and not failed.is_set():
                            turn.wait()
                    if failed.is_set():
                        return
                    task.do(thread, step)
                    with turn:
                        done[at] += 1
                        turn.notify_all()
        except BaseException:
            with turn:
                failed.set()
                turn.notify_all()
            raise

    with ThreadPoolExecutor(threads - 1) as pool:
        helpers = [pool.submit(work, thread) for thread in range(1, threads)]
        work(0)
        for helper in helpers:
            helper.result()
