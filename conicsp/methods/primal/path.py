"""Algorithm 1: follow the first-stage central path."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from conicsp.jit import WIDTH, Array
from conicsp.kkt.chunk import Chunk, Point
from conicsp.kkt.node import Direction
from conicsp.methods.outcome import Stop, StopReason
from conicsp.methods.primal.centring import FULL_STEP
from conicsp.methods.primal.first_stage import FirstStage
from conicsp.methods.primal.line_search import line_search
from conicsp.methods.primal.recourse import Recourse
from conicsp.methods.projection import on_central_path
from conicsp.options import PrimalOptions

_FRACTION = 0.9  # of the step to the boundary
_SUFFICIENT = 1e-4  # of the decrease that the slope promises
_MAX_BACKTRACKS = 12
_SLACK_COST = 1e-3  # times μ: the cost of every slack if a costless ray leaves the barrier without a centre
_ROUNDED_DELTA = 1  # below it a Newton step must lower η, so if none does, δ is rounding and x is centred
_TIGHT_NU = 0.2
_DIVERGING = 10  # times the δ of a step of length 1, or the first δ if that is more
_MAX_M = 1e9  # in scaled units, where costs are near 1
_DIVERGED = 1e11
_MAX_INNER = 50  # for one μ, with the default rules
_INFEASIBLE = "an artificial variable stays positive: the problem may be infeasible, or in extreme units"


@dataclass(frozen=True)
class Step:
    start: FirstStage
    outer: int
    max_step: float
    length: float
    backtracks: int = 0
    delta_eta: float = math.nan


class Path:
    """`here` is the latest first-stage point for which the scenarios were centred."""

    here: FirstStage

    def __init__(
        self,
        root: Chunk,
        point: Point,
        recourse: Recourse,
        options: PrimalOptions,
        report: Callable[[Step], None],
    ) -> None:
        self.root, self.point, self.recourse, self.options, self._report = (
            root,
            point,
            recourse,
            options,
            report,
        )
        self.iterations = self.outer = 0
        self._first_eta = math.nan
        self._beta = options.beta

    @property
    def degree(self) -> float:
        """The duality gap on the central path, over μ."""
        return self.root.form.cones.rank + self.recourse.degree

    def handed_down(self, point: Point) -> Array:
        """The variables that the scenarios use."""
        return point.y.take(self.root.form.handed_down, axis=1)

    def _visit(self, point: Point, mu: float, *, hessian: bool = True, jointly: bool = False) -> FirstStage:
        """Centre the scenarios for this point, and build the model of η there (steps 1.1 to 1.3)."""
        self.point = point
        evaluation = self.recourse.evaluate(self.handed_down(point), mu, hessian=hessian, jointly=jointly)
        return FirstStage(self.recourse.priced(self.root, mu), point, mu, evaluation, self.options)

    def start(self, point: Point, mu: float) -> None:
        """Begin the first outer iteration, or begin anew."""
        self._beta, self.recourse.options = self.options.beta, self.options
        self.begin(point, mu, predicted=True)
        if self.here.recourse.failed:
            # Along a ray that costs nothing, the barrier falls without limit. A small cost on s stops it.
            self.recourse.damping = _SLACK_COST
            self.recourse.restart_cold()
            self.here = self._visit(point, mu)
        while self.here.recourse.failed:  # too small an M leaves a scenario unbounded
            self._raise_M(
                1000, "a scenario has no centre: it is unbounded, or its equalities have no solution"
            )

    def begin(self, point: Point, mu: float, *, predicted: bool = False, jointly: bool = False) -> None:
        """Begin an outer iteration. Δη of (6.1) is not defined from a `predicted` point."""
        self.outer += 1
        self.here = self._visit(point, mu, jointly=jointly)
        self._first_eta = math.nan if predicted else self.here.eta

    def raise_mu_until(self, delta: float) -> None:
        """A start that leaves a scenario infeasible is far from this μ's centre, and nearer a higher one's.

        That ends where μ dwarfs M, and the artificial variable takes over.
        """
        while self.here.delta > delta:
            here = self.here
            self.here = self._visit(self.point, here.mu * min(here.delta, 100))
            if self.here.recourse.failed or not self.here.delta < here.delta:
                self.here = self._visit(self.point, here.mu)
                return

    def _pays_penalty(self) -> bool:
        """Whether M is too small for the artificial variables to vanish.

        With an M that serves, they cost no more than the gap. That holds even where the constraints have no
        interior of their own, although the multipliers then grow with M.
        """
        return self.here.penalty > self.here.mu * self.degree

    def _raise_M(self, factor: float, otherwise: str) -> None:
        if self.recourse.M >= _MAX_M:
            raise Stop(StopReason.stalled, otherwise)
        self.recourse.M *= factor
        self.here = self._visit(self.point, self.here.mu)

    def centre(self) -> None:
        """Take inner iterations until δ ≤ β, with an M that the artificial variables do not pay."""
        first = self.iterations
        while True:
            if not np.isfinite(self.here.delta) or self.here.recourse.failed:
                raise Stop(StopReason.stalled, "the Newton system broke down")
            if abs(self.point.y).max() > _DIVERGED:
                raise Stop(StopReason.stalled, "x diverges: the problem may be unbounded")
            if self.here.delta > self._beta:
                if self.iterations - first >= _MAX_INNER and self.options.stopping == "residuals":
                    cause = "the recourse may be sharply kinked, or the problem unbounded"
                    if self._pays_penalty():
                        cause = _INFEASIBLE
                    raise Stop(StopReason.stalled, f"x was not centred in {_MAX_INNER} steps: {cause}")
                self._inner_iteration()
            elif self._pays_penalty():
                self._raise_M(10, _INFEASIBLE)
            else:
                return

    def centre_briskly(self, steps: int) -> bool:
        """Whether x is centred after at most this many inner iterations, none of which backtracks."""
        for _ in range(steps):
            if self.here.delta <= self._beta or self.here.recourse.failed:
                break
            if not self._inner_iteration(may_backtrack=False):
                return False
        if self.here.recourse.failed or not self.here.delta <= self._beta:
            return False
        self.centre()  # which may have M to raise
        return True

    def absorb(self, add_scenarios: Callable[[], None], steps: int) -> bool:
        """Add scenarios at this μ. Whether that many joint steps find the new centre."""
        point = self._projected_step()
        add_scenarios()
        self.begin(point, self.here.mu, predicted=True, jointly=True)
        return self.centre_jointly(steps)

    def centre_jointly(self, steps: int) -> bool:
        """Whether x is centred after at most this many projected Newton steps in both stages.

        New scenarios or data shift the centre by far more than √μ, which steps inside a curved cone are slow
        to cover. These leave the feasible set, where η means nothing, so they are only counted.
        """
        limit = _DIVERGING * max(self.here.delta, 1 / math.sqrt(self.here.mu))
        while not self.here.recourse.failed and self.here.delta < limit:
            if self.here.delta <= self._beta and self.here.recourse.infeasibility <= 1:
                if not self._pays_penalty():
                    return True
                self.recourse.M = min(10 * self.recourse.M, _MAX_M)
            if (steps := steps - 1) < 0:
                break
            self.here = self._visit(self._projected_step(), self.here.mu, jointly=True)
        return False

    def _projected_step(self) -> Point:
        here = self.here
        boundary, point = min(here.max_steps(here.newton)), here.point.moved(1.0, here.newton)
        self._count(Step(here, self.outer, boundary, 1.0))
        return point if boundary > FULL_STEP else on_central_path(self.root, point, np.full(WIDTH, here.mu))

    def centre_tightly(self) -> None:
        """From now on, leave a centre only by a step that is short for every single scenario.

        Where one scenario of probability π holds x back, a step of local norm δ has the norm δ / √π there.
        The gradient then rests on that scenario, which must be centred closely too.
        """
        self._beta = self.options.beta / (2 * math.sqrt(self.recourse.scenarios))
        self.recourse.options = replace(self.options, nu=_TIGHT_NU * self.options.nu)

    def _moved(self, direction: Direction, length: float) -> Point:
        start = self.here.point
        dual_length = min(1, _FRACTION * self.here.max_steps(direction)[1])
        return Point(
            start.y + length * direction.y,
            start.s + length * direction.s,
            start.z + dual_length * direction.z,
        )

    def _step_length(self) -> tuple[float, float]:
        """The step to the boundary (ϱ), and the step to take (θ of the paper's section 4.4)."""
        boundary = self.here.max_steps(self.here.newton)[0]
        here, length = self.here, min(self.options.alpha / (1 + self.here.delta), 1, _FRACTION * boundary)

        def slope(trial: float) -> float:
            there = self._visit(self._moved(here.newton, trial), here.mu, hessian=False)
            return math.inf if there.recourse.failed else there.slope(here.newton)

        if self.options.line_search:
            length = line_search(slope, -here.mu * here.delta**2, boundary, length)
        return boundary, length

    def _inner_iteration(self, *, may_backtrack: bool = True) -> bool:
        """Whether it took a step."""
        here, direction = self.here, self.here.newton
        boundary, length = self._step_length()
        for backtracks in range(_MAX_BACKTRACKS):
            there = self._visit(self._moved(direction, length), here.mu)
            allowed = there.recourse.inexactness - _SUFFICIENT * length * here.delta**2 * here.mu
            # A searched step ends at the minimum, where the slope has either sign and η may be all rounding.
            is_lower = self.options.line_search or there.eta - here.eta <= allowed
            if not there.recourse.failed and (is_lower or there.slope(direction) <= 0):
                self.here = there
                self._count(Step(here, self.outer, boundary, length, backtracks))
                return True
            if not may_backtrack:
                return False
            length = min(1 / (1 + here.delta), length / 2)
            if self.options.predictor:
                self.centre_tightly()
        self.here = self._visit(here.point, here.mu)
        if self.options.predictor and self.here.delta < _ROUNDED_DELTA:
            self._beta = 2 * max(self.here.delta, self._beta)
            return False
        raise Stop(StopReason.stalled, "no step along the Newton direction lowers η")

    def lower(self, mu: float, add_scenarios: Callable[[], None] = lambda: None) -> None:
        """From a centred point, take the last step of this outer iteration and begin the next."""
        here = self.here
        if self.options.predictor:
            direction = here.direction(mu)
            boundary = here.max_steps(direction)[0]
            length = min(1, _FRACTION * boundary)
        else:
            direction, (boundary, length) = here.newton, self._step_length()
        point = self._moved(direction, length)
        self._count(Step(here, self.outer, boundary, length, delta_eta=self._first_eta - here.eta))
        add_scenarios()
        self.begin(point, mu, predicted=self.options.predictor)

    def correct(self) -> None:
        """Take one primal-dual Newton step in both stages together.

        Centring leaves the first stage a dual residual of the order of √μ. This step removes it.
        """
        here = self.here
        boundary = min(here.max_steps(here.newton))
        length = min(1, 0.99 * boundary)
        self.point = here.point.moved(length, here.newton)
        self.recourse.correct(self.handed_down(here.point), length * self.handed_down(here.newton), here.mu)
        self._count(Step(here, self.outer, boundary, length, delta_eta=self._first_eta - here.eta))

    def _count(self, step: Step) -> None:
        self.iterations += 1
        self._report(step)
        if self.iterations >= self.options.max_iterations:
            raise Stop(StopReason.iteration_limit)
