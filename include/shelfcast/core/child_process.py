"""Call a function in a fresh interpreter, for a library that cannot share a process with another.

The standard library's process pools will not do, since a worker of Airflow's may be a daemon, which they
allow no children.
"""

import builtins
import contextlib
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from queue import Empty, SimpleQueue
from typing import Any, TypeVar, cast

R = TypeVar("R")
_idle: SimpleQueue["subprocess.Popen[bytes]"] = SimpleQueue()  # kept, since imports take a second


def in_child_process(function: Callable[..., R], *arguments: Any) -> R:
    """Threads that call at the same time each get a process. The processes end with this one."""
    try:
        child = _idle.get_nowait()
    except Empty:
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
    assert child.stdin and child.stdout
    try:
        pickle.dump((function, arguments), child.stdin, pickle.HIGHEST_PROTOCOL)
        child.stdin.flush()
        result, error = pickle.load(child.stdout)
    except BaseException as fault:
        child.kill()
        if isinstance(fault, EOFError | BrokenPipeError | pickle.UnpicklingError):
            raise ChildProcessError(f"The process for {function.__name__} died ({child.wait()}).") from None
        raise
    _idle.put(child)
    if error:
        raise error
    return cast(R, result)


def _serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not get among the answers
    with contextlib.suppress(EOFError, KeyboardInterrupt):
        while True:
            function, arguments = pickle.load(sys.stdin.buffer)
            try:
                answer: tuple[Any, Exception | None] = function(*arguments), None
            except Exception as error:
                # Unpickling a library's own kind of error would import that library in the parent.
                plain = hasattr(builtins, type(error).__name__)
                answer = None, error if plain else RuntimeError(f"{type(error).__name__}: {error}")
            pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()


if __name__ == "__main__":
    _serve()
