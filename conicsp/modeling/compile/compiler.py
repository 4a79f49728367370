"""A compiled model, which gives a `Problem` for each setting of its parameters."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np

from conicsp.modeling.atoms.across import measures_in, warn_of_idle_measures
from conicsp.modeling.compile.lowering import Declarations, Lowering, count_uses
from conicsp.modeling.compile.objective import Costs, Objective
from conicsp.modeling.compile.templates import Check, FieldTemplate, StageTemplate
from conicsp.modeling.expressions.convexity import require_convex_constraint, require_convex_objective
from conicsp.modeling.expressions.data import Draw
from conicsp.modeling.expressions.display import abridged
from conicsp.modeling.expressions.numbering import Settings
from conicsp.modeling.expressions.terms import concatenated
from conicsp.modeling.expressions.variable import Variable, declare
from conicsp.problem import Linking, Problem, ProblemError, Sampled, Stage, StageData
from conicsp.problem.origin import Origin
from conicsp.problem.problem import set_origin
from conicsp.problem.state_copies import with_state_copies


class Compiled:
    """All the work that depends neither on the scenarios nor on the parameters, done once.

    It has the stage and the place in it of each column, and the `placements` of the constraints.
    """

    def __init__(self, written: Sequence[Declarations], objective: Objective) -> None:
        warn_of_idle_measures(written[-1].level)
        lowering = Lowering(written, objective.expression)
        self._checks, self._sample_checks = _open_checks(written, objective, lowering)
        costs = Costs(objective, lowering)
        lowering.finish()
        self.levels, self.placements, self._sense = lowering.levels, lowering.placements, objective.sense
        self.variables = [variable for stage in written for variable in stage.variables]
        self._origin = _origin(written, objective)
        self.helper_counts = [_width(helpers) for helpers in lowering.helpers]

        stages = [_all_variables(stage, lowering) for stage in written]
        self.widths = [_width(variables) for variables in stages]
        # The constant, and the atoms that need no variables, are in no stage.
        self.column_stage = np.full(lowering.numbering.columns, -1)
        self.column_place = np.zeros_like(self.column_stage)
        for t, variables in enumerate(stages):
            columns = np.concatenate([variable.columns for variable in variables])
            self.column_stage[columns], self.column_place[columns] = t, np.arange(len(columns))

        self._linking, linking = lowering.linking, concatenated(lowering.linking.slacks)
        self._limits = FieldTemplate(self.levels[0], (linking.size,), linking.only(linking.column == 0))
        self._constant = FieldTemplate(self.levels[0], (1,), costs.linear.only(costs.linear.column == 0))
        self._templates = [
            StageTemplate(level, variables, rows, linking, costs, self)
            for level, variables, rows in zip(self.levels, stages, lowering.rows, strict=True)
        ]
        self._latest: tuple[Settings, Problem] | None = None

    def instance(self) -> tuple[Settings, Problem]:
        """The present values of the parameters, and the problem that they give."""
        numbering = self.levels[0].numbering
        if self._latest is None or self._latest[0].version != numbering.version:
            settings = numbering.settings()
            self._latest = settings, self._checked_problem(settings)
        return self._latest

    def _checked_problem(self, settings: Settings) -> Problem:
        draw = Draw()
        for check, parameters in self._checks:
            with _blaming(parameters):
                check(draw)
        with _blaming(draw.met_parameters):
            return self._problem(draw, settings)

    def _problem(self, draw: Draw, settings: Settings) -> Problem:
        linking = None
        if rows := self._linking.names:
            linking = Linking(self._limits.vector(draw), self._linking.cones, row_names=rows)
        constant = self._constant.vector(draw)[0]
        problem = Problem(self._stages(draw, settings), sense=self._sense, constant=constant, linking=linking)
        return set_origin(problem, self._origin)

    def _stages(self, draw: Draw, settings: Settings) -> Sequence[Stage | Sampled | StageData]:
        if (last := self.levels[-1]).dimension:
            first, second = self._templates
            drawn = partial(second.drawn, settings, self._sample_checks)
            return [first.filled(draw), Sampled(drawn, last.dimension, last.nodes, seed=last.seed)]
        stages = []
        uses: dict[tuple[int, int], Any] = {}
        for t, template in enumerate(self._templates):
            level = template.level
            parent = level.parents() if t else None
            stages.append(template.filled(draw, parent=parent, probability=level.probability))
            uses |= {(t, s): block.filled(draw) for s, block in template.uses.items()}
        return with_state_copies(stages, uses, len(self._linking.names))


@contextmanager
def _blaming(parameters: Collection[Any]) -> Iterator[None]:
    """Add to an error the parameters that may have caused it."""
    try:
        yield
    except ProblemError as error:
        if parameters:
            error.args = (f"{error}, with the present value of {abridged(map(repr, parameters))}",)
        raise


def _open_checks(
    written: Sequence[Declarations], objective: Objective, lowering: Lowering
) -> tuple[list[tuple[Check, Collection[Any]]], list[Check]]:
    """The rules of convexity whose outcome depends on a parameter, and those that depend on a sample."""
    if not (lowering.numbering.parameters or lowering.levels[-1].dimension):
        return [], []
    constraints = [each for stage in written for each in stage.constraints if each.slack.atoms]
    checks: list[Check] = [atom.check for atom in lowering.uses]
    checks += [partial(require_convex_constraint, constraint) for constraint in constraints]
    checks.append(partial(require_convex_objective, objective.expression, objective.sense))
    by_parameter: list[tuple[Check, Collection[Any]]] = []
    by_sample = []
    for check in checks:
        draw = Draw()
        with suppress(ProblemError):  # a parameter is at fault, and will be named
            check(draw)
        if draw.met_parameters:
            by_parameter.append((check, draw.met_parameters))
        if draw.met_samples:
            by_sample.append(check)
    return by_parameter, by_sample


def _origin(written: Sequence[Declarations], objective: Objective) -> Origin:
    costs, slacks = [objective.expression], [each.slack for stage in written for each in stage.constraints]
    return Origin(
        own_variables=_width(written[0].variables),
        objective_measures=measures_in(costs, count_uses(costs)),
        constraint_measures=measures_in(slacks, count_uses(slacks)),
    )


def _all_variables(stage: Declarations, lowering: Lowering) -> list[Variable]:
    t = stage.level.number
    shown, helpers = [*stage.variables, *lowering.shown[t]], lowering.helpers[t]
    if not shown and not (t and helpers):
        # A stage needs a variable, and the first a decision. Bounds keep the system from being singular.
        shown = [declare(stage.level, "unused", (), -1, 1)]
    return shown + helpers


def _width(variables: Sequence[Variable]) -> int:
    return sum(len(variable.columns) for variable in variables)
