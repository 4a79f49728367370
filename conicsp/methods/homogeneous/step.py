"""One iteration: Mehrotra's predictor-corrector step in the self-dual embedding.

Let W hold the rows of the whole tree, and inner products be expectations over its nodes. The embedding is

    r_d = Q y + Wᵀz + c τ            = 0                                         (1)
    r_p = W y + s - h τ              = 0                                         (2)
    r_g = cᵀy + hᵀz + yᵀQy / τ + κ   = 0                                         (3)
    s ∘ z = μ w e,   τ κ = μ w_τ,    with s and z in the cones and τ, κ > 0.     (4)

As μ falls to 0, either τ stays positive and (y, s, z) / τ is optimal, or κ does and y or z is a ray. The
equations are homogeneous, so the iterate is kept at τ = 1.

A Newton direction that removes the share η of the residuals is t times the iterate, which only rescales it,
plus a part with dτ = 0. With a = η + t and the scaling G s = G⁻ᵀz = λ, that part solves the usual equations

    Q dy + Wᵀdz = -a r_d,     W dy + ds = -a r_p,     G ds + G⁻ᵀdz = C - (1 + 2t) λ,     (5)

where λ ∘ C is what (4) aims at, and dκ = C_τ - (1 + 2t) κ likewise. Equation (3) comes down to

    t (sᵀz + κ) = r_dᵀdy - r_pᵀdz - (terms in C).                                (6)

The matrix of (5) is symmetric, so r_dᵀdy - r_pᵀdz is the inner product of its right-hand side with the
adjoint solution p, which belongs to (r_d, -r_p, 0). That gives a beforehand, for one solve a direction:

    a = [(2η - 1)(sᵀz + κ - λᵀG⁻ᵀp_z) + (λ - G⁻ᵀp_z)ᵀC + C_τ] / pivot,            (7)
    pivot = sᵀz + κ + r_dᵀp_y + r_pᵀp_z - 2 λᵀG⁻ᵀp_z.
"""

import math
from typing import NamedTuple

from conicsp.methods.homogeneous import tuning
from conicsp.methods.homogeneous.refinement import refine
from conicsp.methods.homogeneous.workspace import Workspace
from conicsp.methods.quality import Quality


class Step(NamedTuple):
    """The scalars that go with the workspace's direction."""

    eta: float
    centring_of_tau: float  # C_τ
    a: float
    d_kappa: float = math.nan
    longest: float = math.nan  # step to the boundary, as far as it matters: just over 1 at most
    error: float = math.nan  # of the linear solve, over its allowance
    fraction: float = tuning.FRACTION  # of `longest` that is taken

    @property
    def t(self) -> float:
        return self.a - self.eta

    @property
    def length(self) -> float:
        return min(self.fraction * self.longest, 1.0)  # in this order, which keeps a NaN


def predictor_corrector(
    work: Workspace,
    quality: Quality,
    kappa: float,
    tol: float,
    strength: float,
    *,
    least_sigma: float,
    may_keep_mu: bool,
) -> Step:
    """Fill in the workspace's direction. `strength` multiplies the regularisation."""
    gap = quality.complementarity + kappa
    mu = gap / work.path.degree

    # Scale and factor.
    work.factor(strength, quality.balance)
    allowances = (
        tuning.INEXACTNESS * max(quality.dual_norm, tuning.GOAL_SHARE * tol * quality.dual_goal),
        tuning.INEXACTNESS * max(quality.primal_norm, tuning.GOAL_SHARE * tol * quality.primal_goal),
    )

    # Once the gap is small enough, only the residuals need to fall.
    if may_keep_mu and (step := _at_fixed_mu(work, allowances)):
        return step

    newton = _NewtonSystem(work, gap, kappa)

    # Predict: aim at μ = 0.
    affine = newton.solve(eta=1.0)

    # Correct: aim at σμ, with σ from how far the predictor got, and allow for its second-order term.
    sigma = min(max((1 - min(1, affine.longest)) ** 3, least_sigma), tuning.MOST_CENTRING)
    in_gap_row = work.aim_at(sigma * mu, affine.t)
    of_tau = sigma * mu * work.path.of_tau - affine.t * (affine.d_kappa + affine.t * kappa)
    step = newton.solve(1 - sigma, of_tau, in_gap_row)

    # After a short step, pull in the products s ∘ z that a longer one would leave far out (Gondzio, 1996).
    if step.longest < tuning.SHORT_STEP and work.has_jordan_algebra:
        length = min(1, step.longest + tuning.EXTRA_LENGTH)
        target = mu * (1 - length * step.eta)
        in_gap_row = work.pull_in(step.t, length, target / tuning.SPREAD, target * tuning.SPREAD)
        trial = newton.solve(step.eta, of_tau, in_gap_row, spare=True)
        if trial.longest > step.longest:
            work.adopt_spare()
            step = trial

    # Check the direction against (5), and undo regularisation and rounding if they would spoil the residuals.
    errors, error = work.error(step.a, allowances)
    if error > 1:
        a, error = refine(work, newton.pivot, step.a, errors, error, allowances)
        step = step._replace(a=a)
        step = newton.completed(step, work.inverse_step(newton.least_inverse_step(step)))

    # Step. Without a Jordan algebra, a point that is far from the path has a poor scaling.
    fraction = tuning.FRACTION
    if not work.has_jordan_algebra:
        fraction = min(fraction, max(tuning.CAUTIOUS_FRACTION, step.longest))
    return step._replace(error=error, fraction=fraction)


def _at_fixed_mu(work: Workspace, allowances: tuple[float, float]) -> Step | None:
    """The step that removes the residuals and keeps s ∘ z, if it is long and accurate.

    Residuals otherwise fall only as fast as μ. Those of rare nodes start a million times too large, so μ
    would have to fall until rounding takes over.
    """
    inverse_step = work.solve(a=1.0, of_lam=0.0, at_least=tuning.FRACTION, centring=False)
    if inverse_step <= 1 / tuning.NEARLY_FULL_STEP and (error := work.error(1.0, allowances)[1]) <= 1:
        return Step(eta=1.0, centring_of_tau=0.0, a=1.0, d_kappa=0.0, longest=1 / inverse_step, error=error)
    return None


def unexplained_share(step: Step, gap_before: float, gap_after: float) -> float:
    """The share of sᵀz + κ that a step has left beyond what its length accounts for.

    With a quadratic cost, pairs s, z that both vanish at the optimum fall only by a fixed factor in a step,
    and hold μ up. If σ ignored that, all other products would run ahead of μ, down to their rounding errors.
    """
    expected = (1 - step.length * step.eta) / (1 + step.length * step.t) ** 2
    return max(gap_after / gap_before - expected, 0.0) if step.centring_of_tau else 0.0


def take(work: Workspace, step: Step, kappa: float) -> float:
    """Move the iterate, and return the new κ."""
    scaled = step.length / (1 + step.length * step.t)  # the step that lands on τ = 1 again
    work.move(scaled)
    return kappa + scaled * step.d_kappa


class _NewtonSystem:
    """Equations (5) and (7), once the workspace holds the factors. `gap` is sᵀz + κ."""

    def __init__(self, work: Workspace, gap: float, kappa: float) -> None:
        self._work, self._gap, self._kappa = work, gap, kappa
        of_residuals, self._of_lam = work.solve_adjoint()
        self.pivot = gap + of_residuals - 2 * self._of_lam

    def solve(
        self, eta: float, of_tau: float = 0.0, in_gap_row: float | None = None, *, spare: bool = False
    ) -> Step:
        """`in_gap_row` is (λ - G⁻ᵀp_z)ᵀC for the workspace's C. Without it, C is 0."""
        a = ((2 * eta - 1) * (self._gap - self._of_lam) + (in_gap_row or 0.0) + of_tau) / self.pivot
        step, has_centring = Step(eta, of_tau, float(a)), in_gap_row is not None
        least = self.least_inverse_step(step)
        inverse_step = self._work.solve(step.a, -1 - 2 * step.t, least, centring=has_centring, spare=spare)
        return self.completed(step, inverse_step)

    def _d_kappa(self, step: Step) -> float:
        return step.centring_of_tau - (1 + 2 * step.t) * self._kappa

    def least_inverse_step(self, step: Step) -> float:
        """Below this, κ or the full step sets the length, and the cones do not."""
        return max(0.0, -self._d_kappa(step) / self._kappa, tuning.FRACTION + step.t)

    def completed(self, step: Step, inverse_step: float) -> Step:
        """The rescaling by t moves the boundary too."""
        inverse_step -= step.t
        longest = 1 / inverse_step if inverse_step > 0 else math.nan
        return Step(step.eta, step.centring_of_tau, step.a, self._d_kappa(step), longest)
