"""Section 7: bring scenarios into the sample, each with a warm start."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

from conicsp.jit import Array, Indices
from conicsp.kkt.scaled import ScaledProblem
from conicsp.methods.primal.adaptive.sample import NestedSamples
from conicsp.methods.primal.adaptive.warm_start import Neighbours, Regression
from conicsp.methods.primal.centring import Centred, centre
from conicsp.methods.primal.recourse import Addition, Batch, Recourse, Start, start_cold
from conicsp.options import PrimalOptions
from conicsp.problem import StageData

_WARM_STARTS = Neighbours, Regression


class ScenarioSupply:
    """The scenarios that are not in the sample yet.

    Sample sizes count the scenarios of all ranks. Each rank brings its share, and at least one.
    """

    def __init__(self, problem: ScaledProblem, stage: StageData, recourse: Recourse, *, sobol: bool) -> None:
        self._problem, self._stage, self._recourse = problem, stage, recourse
        self._samples = NestedSamples(stage, problem.weights[1].link, sobol=sobol)
        self._stored: list[Batch] | None = None  # by warm-start-2, in the sample's order
        self._resume: Start = start_cold
        self._trials: list[Addition] = []
        self._warm_start: type[Neighbours] = Neighbours
        self.size = 0

    def _own(self, size: int) -> int:
        return -(-size * len(self._samples.order) // self._problem.scenarios)

    def batches(self, start: int, stop: int) -> list[Batch]:
        nodes = self._samples.order[self._own(start) : self._own(stop)]
        chunks = self._problem.chunks(1, self._stage, nodes) if len(nodes) else []
        return [Batch(chunk) for chunk in chunks]

    def weights(self, size: int) -> Callable[[Indices], Array]:
        return self._samples.weights(self._own(size))

    def grow(self, size: int, donors: Sequence[Batch], *, trial: bool = False) -> None:
        """Enlarge the sample. A `trial` gives each warm start a share of the new scenarios."""
        if size <= self.size:
            return
        if self._stored is not None:
            additions = [Addition(self._take_stored(size), lambda: self._resume)]
        elif trial:
            cuts = [self.size + (size - self.size) * k // len(_WARM_STARTS) for k in range(len(_WARM_STARTS))]
            shares = zip(_WARM_STARTS, pairwise([*cuts, size]), strict=True)
            additions = self._trials = [
                self._addition(self.batches(*ends), kind, donors) for kind, ends in shares
            ]
        else:
            additions = self._additions([size], donors)
        self._add(additions, size)

    def start_from(self, start: Start) -> None:
        """Take in all scenarios at once, with starts from elsewhere."""
        total = self._problem.scenarios
        self._add([Addition(self.batches(0, total), lambda: start)], total)

    def start_over(self) -> None:
        """Empty the sample."""
        self.size, self._warm_start, self._trials, self._recourse.batches = 0, Neighbours, [], []

    def complete(self) -> None:
        """Take in whatever is missing, for a solve that stopped early.

        A rank that misses nothing takes part too: another may have stopped a step before it.
        """
        total = self._problem.scenarios
        missing = self.batches(self.size, total) if self._stored is None else self._take_stored(total)
        self._add([Addition(missing, lambda: start_cold)], total)

    def _add(self, additions: list[Addition], size: int) -> None:
        self.size = size
        self._recourse.add(additions, self.weights(size))

    def choose_warm_start(self) -> float:
        """From now on, use the one that took the fewest Newton steps in the last trial. Returns its mean."""
        counts = [(each.steps, sum(batch.chunk.count for batch in each.batches)) for each in self._trials]
        steps, scenarios = self._recourse.pool.sum([counts]).T
        self._warm_start = _WARM_STARTS[(steps / scenarios).argmin()]
        return float((steps / scenarios).min())

    def _additions(self, sizes: Sequence[int], donors: Sequence[Batch]) -> list[Addition]:
        """Up to each of the sizes in turn.

        The paper looks for a neighbour among all earlier scenarios, also of the same addition. To keep them
        side by side in lanes, they come in rounds that double the sample, and each round donates to the next.
        """
        ends, donors, additions = {self.size, *sizes}, list(donors), []
        in_rounds = self._recourse.options.warm_start is not None
        if in_rounds:
            first = max(self.size, int(self._recourse.pool.sum([sum(b.chunk.count for b in donors)])), 1)
            ends |= {first << k for k in range(((max(sizes) - 1) // first).bit_length())}
        for start, stop in pairwise(sorted(ends)):
            additions.append(self._addition(self.batches(start, stop), self._warm_start, donors))
            donors = donors + additions[-1].batches if in_rounds else donors
        return additions

    def _addition(self, batches: list[Batch], kind: type[Neighbours], donors: Sequence[Batch]) -> Addition:
        return Addition(batches, partial(_warm_start, kind, self._samples.coordinates, donors))

    def store_starts(self, sizes: Sequence[int], first_x: Array, first_mu: float) -> None:
        """Warm-start-2: centre the scenarios to come for the first μ now, and go on from there later.

        The sample will grow to these `sizes`.
        """
        recourse = self._recourse
        additions = self._additions([size for size in sizes if size >= self.size], recourse.batches)

        def store(start: Start, batch: Batch) -> int:
            batch.chunk = recourse.priced(batch.chunk, first_mu)
            centred = start(
                batch, first_x, first_mu * recourse.barrier_weights(batch.chunk), recourse.options
            )
            batch.point = centred.at.point
            return centred.steps

        def resume(batch: Batch, x: Array, mu: Array, options: PrimalOptions) -> Centred:
            assert batch.point is not None
            chunk = batch.chunk
            level = first_mu * recourse.barrier_weights(chunk)
            centred = centre(chunk, batch.point, x, level, options)
            steps = centred.steps
            # Damped steps jam on one long fall of μ, so they take it by the factor γ at a time.
            while options.centring == "damped" and ((level := options.gamma * level) > 2 * mu).all():
                centred = centre(chunk, centred.at.point, x, level, options)
                steps += centred.steps
            lowered = centre(chunk, centred.at.point, x, mu, options, cold=True)
            return replace(lowered, steps=steps + lowered.steps)

        for each in additions:
            recourse.work.addition_steps += sum(recourse.pool.map(partial(store, each.start()), each.batches))
        self._stored, self._resume = [batch for each in additions for batch in each.batches], resume

    def _take_stored(self, size: int) -> list[Batch]:
        assert self._stored is not None
        taken, missing = [], self._own(size) - self._own(self.size)
        while missing > 0:
            taken.append(self._stored.pop(0))
            missing -= taken[-1].chunk.count
        return taken


def _warm_start(kind: type[Neighbours], coordinates: Array, donors: Sequence[Batch]) -> Start:
    """A scenario that jams at its warm start falls back on its own, in `centre`."""
    if not donors:
        return start_cold
    source = kind(coordinates, donors)
    return lambda batch, x, mu, options: centre(batch.chunk, source.start(batch.chunk, mu), x, mu, options)
