"""Calls that the ranks of an mpi4py communicator make together."""

import contextlib
import functools
import logging
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, ParamSpec, TypeVar

from . import _native
from ._results import Solution, attach

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# What a failed march leaves on its exception. Each rank has its own.
KEPT_STEPS = ("finished", "density")
# The seconds by which one Ctrl-C may reach a rank later than another.
SIGNAL_SKEW = 0.3
# The seconds between looks for that signal: little of the 0.25 after which Open MPI 5 kills a rank.
SIGNAL_POLL = 0.002


class _Duplicate(NamedTuple):
    comm: Any
    ranks: _native.Ranks


@functools.cache
def _attribute_key() -> int:
    from mpi4py import MPI

    def free(_comm: object, _key: int, duplicate: Any) -> None:
        # MPI may drop the attributes of its world when it is past freeing anything.
        if not MPI.Is_finalized():
            duplicate.comm.Free()

    return MPI.Comm.Create_keyval(delete_fn=free)


def native_ranks(comm: Any) -> _native.Ranks | None:
    """The ranks of `comm`, unless it has only one.

    They use a duplicate of it, which the first call makes, and which is freed when `comm` is.
    """
    if comm is None:
        return None
    if not hasattr(comm, "Dup") or not comm or comm.is_inter:
        raise TypeError(f"comm must be an intracommunicator of mpi4py, such as MPI.COMM_WORLD, not {comm!r}")
    if comm.size == 1:
        from mpi4py import MPI

        if comm != MPI.COMM_SELF:
            _native.Ranks.require_joined(MPI.COMM_WORLD.size)
        return None
    if comm.Get_attr(_attribute_key()) is None:
        twin = comm.Dup()
        try:
            comm.Set_attr(_attribute_key(), _Duplicate(twin, _native.Ranks(twin)))
        except ValueError:
            twin.Free()
            raise
    duplicate: _Duplicate = comm.Get_attr(_attribute_key())
    return duplicate.ranks


def together(comm: Any, job: Callable[[], Result]) -> Result:
    """Calls `job` on every rank. If it raises on any, all raise that exception. Only the first logs."""
    ranks = native_ranks(comm)
    if ranks is None:
        return job()
    logger, speaks = logging.getLogger("parcq"), lambda _: comm.rank == 0
    logger.addFilter(speaks)
    try:
        with _stopped_once():
            return ranks.together(job, _describe, _choose)
    finally:
        logger.removeFilter(speaks)


def collective(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Makes a `function` run `together` on its option `comm`."""

    @functools.wraps(function)
    def on_all_ranks(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        if options.get("comm") is None:
            return function(*arguments, **options)
        return together(options["comm"], lambda: function(*arguments, **options))

    return on_all_ranks


@contextlib.contextmanager
def _stopped_once() -> Iterator[None]:
    """Takes over SIGINT and SIGTERM, unless they have handlers of the user's.

    mpirun passes Ctrl-C on as SIGTERM, to every rank. The first to get it stops the others, which must not
    then lose their finished steps to their own copy. So they wait for it, and no longer: their time to save
    runs from then.
    """
    is_signalled = False

    def interrupt(*_: object) -> None:
        nonlocal is_signalled
        is_signalled = True
        if not _native.Ranks.has_failed():
            raise KeyboardInterrupt

    defaults: dict[int, Any] = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
    is_main = threading.current_thread() is threading.main_thread()
    taken = [number for number in defaults if is_main and signal.getsignal(number) == defaults[number]]
    for number in taken:
        signal.signal(number, interrupt)
    try:
        yield
    except KeyboardInterrupt:
        deadline = time.monotonic() + SIGNAL_SKEW
        while taken and not is_signalled and time.monotonic() < deadline:
            time.sleep(SIGNAL_POLL)
        raise
    finally:
        for number in taken:
            signal.signal(number, defaults[number])


def _describe(error: BaseException) -> bytes:
    """A pickle of the `error`, or else of its nearest class that can be rebuilt from the message."""
    steps = {name: vars(error).pop(name) for name in KEPT_STEPS if name in vars(error)}
    try:
        for kind in (None, *type(error).__mro__):
            with contextlib.suppress(Exception):
                description = pickle.dumps(error if kind is None else kind(str(error)))
                if str(pickle.loads(description)) == str(error):
                    return description
        return b""
    finally:
        vars(error).update(steps)


def _choose(local: BaseException, all_ranks: list[tuple[bool, bytes]], result: object) -> BaseException:
    """The exception of the first rank that has one at first hand, with this rank's finished steps.

    A rank that came through has its `result` in place of those.
    """
    origin = min(range(len(all_ranks)), key=lambda rank: all_ranks[rank][0])
    chosen = local
    with contextlib.suppress(Exception):
        first: BaseException = pickle.loads(all_ranks[origin][1])
        if (type(first), str(first)) != (type(local), str(local)):
            first.add_note(f"raised on rank {origin}")
            chosen = first
    parts = result if isinstance(result, tuple) else (result,)
    steps = {name: part for name, part in zip(KEPT_STEPS, parts, strict=False) if isinstance(part, Solution)}
    attach(chosen, steps | {name: vars(local)[name] for name in KEPT_STEPS if name in vars(local)})
    return chosen
