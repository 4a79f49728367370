"""How a method reports: iteration records as it goes, and an outcome at the end."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum, auto

from conicsp.parallel.ranks import Ranks
from conicsp.result import Iteration, Preprocessing


class StopReason(Enum):
    """Why an attempt ended. None of these is a verdict: those are the certifier's."""

    accepted = auto()  # the certifier has accepted a candidate
    stalled = auto()
    slow_progress = auto()
    rejected = auto()  # the method has converged by its own measure, and the certifier disagrees
    handover = auto()  # a method on trial has found that the next one will be cheaper
    iteration_limit = auto()
    time_limit = auto()
    interrupted = auto()


ASKED_FOR = StopReason.time_limit, StopReason.interrupted  # the user's stops, which end the whole solve


@dataclass(frozen=True)
class Outcome:
    reason: StopReason
    message: str = ""
    advice: str = ""  # what the user could try next, if the method knows better than the driver
    suspects_ray: bool = False  # whether the iterates came near an improving ray
    has_jammed: bool = False  # whether many steps were very short
    preprocessing: Preprocessing | None = None


class Stop(Exception):
    """Ends a method early. It then puts its best iterate forward."""

    def __init__(self, reason: StopReason, message: str = "") -> None:
        super().__init__(reason, message)
        self.reason, self.message = reason, message


def stopped_by(stop: BaseException, ranks: Ranks) -> Outcome:
    """Why all ranks stop."""
    stop = ranks.agree_on(stop, fatal=False)
    if isinstance(stop, Stop):
        return Outcome(stop.reason, stop.message)
    if isinstance(stop, KeyboardInterrupt):
        return Outcome(StopReason.interrupted, "stopped by Ctrl-C")
    raise stop


class Monitor:
    """Keeps the clock and the history. A listener stops the solve by returning true."""

    def __init__(
        self,
        time_limit: float | None = None,
        listeners: Sequence[Callable[[Iteration], object]] = (),
        note: Callable[[str], None] | None = None,
    ) -> None:
        self.note = note or (lambda _: None)  # for a line of the log
        self.history: list[Iteration] = []
        self._start, self._time_limit, self._listeners = time.perf_counter(), time_limit, listeners

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    def check_clock(self) -> None:
        if self._time_limit is not None and self.seconds > self._time_limit:
            raise Stop(StopReason.time_limit, f"the time limit of {self._time_limit:g} s ran out")

    def record(self, iteration: Iteration) -> None:
        self.history.append(iteration)
        for listener in self._listeners:
            if listener(iteration):
                raise Stop(StopReason.interrupted, "stopped by the callback")

    @contextmanager
    def overtime(self) -> Iterator[None]:
        """Lift the time limit, to measure the iterate that is handed back."""
        limit, self._time_limit = self._time_limit, None
        try:
            yield
        finally:
            self._time_limit = limit
