"""`estimate`: a confidence interval for the optimum under the true distribution."""

import math
from dataclasses import dataclass, replace

import numpy as np

from conicsp.analysis.evaluation import evaluate
from conicsp.analysis.subproblems import AnalysisError, attempt, require
from conicsp.options import require_count, require_positive
from conicsp.problem import Problem, ProblemError, Sampled
from conicsp.result import Status

_SOLVE_ERROR = 1e-7  # relative; it is all the width there is when every sample gives the same value


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """With probability `confidence`, the interval holds both the true optimum and the true cost of `x`."""

    x: np.ndarray
    lower: float
    upper: float
    confidence: float
    optima: np.ndarray  # of the replications
    evaluations: np.ndarray  # of x, on as many fresh samples
    infeasible_share: float  # of the fresh scenarios, in which x has no recourse

    def __repr__(self) -> str:
        text = f"[{self.lower:.9g}, {self.upper:.9g}] with {100 * self.confidence:g} % confidence"
        if self.infeasible_share:
            text += f"; the decision is infeasible in {100 * self.infeasible_share:.3g} % of fresh scenarios"
        return text


def estimate(
    problem: Problem, *, replications: int = 10, confidence: float = 0.95, seed: int = 0
) -> Estimate:
    """A decision for a `Sampled` problem, and bounds on the optimum under the true distribution.

    A sample's optimum is optimistic on average, and any decision's cost is pessimistic. Each is measured on
    `replications` independent scrambles, as the points within one Sobol sequence are not independent.
    """
    require_count("replications", replications, least=2)
    require_positive("confidence", confidence, below=1)
    require_count("seed", seed, least=0)
    first, sampled = problem.stages[0], problem.stages[-1]
    if not isinstance(sampled, Sampled):
        raise ProblemError("estimate draws fresh scenarios, so it needs a Sampled second stage")
    samples = [
        Problem([first, replace(sampled, seed=scramble)], sense=problem.sense, constant=problem.constant)
        for scramble in np.random.SeedSequence(seed).generate_state(2 * replications, np.uint64).tolist()
    ]
    sign = -1 if problem.sense == "max" else 1

    optima, decisions = [], []
    for sample in samples[:replications]:
        result = require(attempt(sample), "a sample", Status.unbounded)
        optima.append(result.objective)
        decisions += [result.x] if result.has_decision else []
    if not decisions:
        raise AnalysisError("every sample is unbounded, so there is no decision to evaluate")
    # By convexity the mean decision costs no more than the decisions do on average.
    x = np.mean(decisions, axis=0)

    evaluations, infeasible = [], 0
    for sample in samples[replications:]:
        evaluation = evaluate(sample, x)
        evaluations.append(evaluation.objective)
        infeasible += len(evaluation.infeasible)
    if -sign * math.inf in evaluations:
        raise AnalysisError("the recourse is unbounded in a fresh scenario")

    # Each side may fail with half of the risk.
    level = (1 + confidence) / 2
    lower, upper = sorted([_bound(optima, -sign, level), _bound(evaluations, sign, level)])
    share = infeasible / (replications * sampled.scenarios)
    return Estimate(x, lower, upper, confidence, np.array(optima), np.array(evaluations), share)


def _bound(values: list[float], side: int, level: float) -> float:
    """Student's one-sided bound on the values' expectation: from above if `side` is 1, or from below."""
    from scipy.special import stdtrit

    if not np.isfinite(values).all():
        return side * math.inf
    mean, error = np.mean(values), np.std(values, ddof=1) / math.sqrt(len(values))
    return float(mean + side * (stdtrit(len(values) - 1, level) * error + _SOLVE_ERROR * abs(mean)))
