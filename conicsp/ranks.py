"""The processes that share a solve: one alone, or the ranks of an MPI communicator."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class _Failure:
    error: BaseException


class Ranks:
    """Every exchange is one all-reduce, so a rank that fails can always answer the others' next one."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self._known: BaseException | None = None  # the error that all ranks have

    def reduce(self, value: T, combine: Callable[[T, T], T]) -> T:
        """The same bits on every rank. Raises what another rank failed with."""
        if self.size == 1:
            return value

        def merge(a: Any, b: Any) -> Any:
            return a if isinstance(a, _Failure) else b if isinstance(b, _Failure) else combine(a, b)

        result = self.comm.allreduce(value, op=merge)
        if isinstance(result, _Failure):
            self._known = result.error
            raise result.error
        return result

    def first(self, value: T) -> T:
        """Rank 0's value."""
        return self.reduce(value if self.rank == 0 else None, lambda a, _: a)  # type: ignore[return-value]

    def agree_on(self, error: BaseException) -> BaseException:
        """Tell the other ranks of an error, unless it came from them. Returns the one that all end with."""
        if self.size == 1 or error is self._known:
            return error
        try:
            portable = pickle.loads(pickle.dumps(error))
        except Exception:
            portable = RuntimeError(f"{type(error).__name__}: {error}")
        try:
            self.reduce(_Failure(portable), lambda a, _: a)
        except BaseException as agreed:
            if agreed.args == portable.args and type(agreed) is type(error):
                self._known = error  # which has the traceback
        assert self._known is not None
        return self._known

    def share(self, count: int) -> range:
        """This rank's part of `count` scenarios."""
        return range(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def neighbours_on_host(self, host: str) -> int:
        """Ranks on this host, this one included."""
        return self.reduce({host: 1}, lambda a, b: {key: a.get(key, 0) + b.get(key, 0) for key in a | b})[
            host
        ]
