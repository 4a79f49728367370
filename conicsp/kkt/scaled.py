"""A problem made ready for the interior-point methods, and the way back to the user's units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from conicsp.jit import ABSENT, WIDTH, Array, Indices, aligned, blocked, by_block, padded
from conicsp.kkt.choice import Elimination, choose_elimination
from conicsp.kkt.chunk import Chunk, Point
from conicsp.kkt.plan import Plan, choose_plan, most_joint
from conicsp.parallel.checkpoints import abandonable
from conicsp.parallel.pool import Pool
from conicsp.problem import StageData
from conicsp.problem.candidate import Candidate, Kind
from conicsp.problem.instance import Instance
from conicsp.problem.tree import dual_weights, is_negligible
from conicsp.standard_form.form import StageForm, used_columns
from conicsp.standard_form.pattern import Pattern, are_equal
from conicsp.standard_form.scaling import ScaleFactors, equilibrate

_CHUNK_COST = 2e7  # vector multiply-adds: enough to dwarf the calls from Python
# A stage of few large nodes gets smaller chunks, so that many cores have work. Not so in the primal method,
# which makes many calls from Python for each chunk.
_FEW_BLOCKS, _SMALL_CHUNK_COST = 32, 4e6
_MIN_CHUNK_COST = 3e5  # below which a second thread costs more than it saves
_FEW_CHUNKS = 4
_ROW_COST = 60  # of all the vector operations on one row in an iteration


@dataclass(frozen=True)
class _Weights:
    """A node of zero or negligible probability still constrains, with multipliers out of all proportion.

    So it is given an equal share of its parent, and its costs are scaled down to match.
    """

    link: Array
    reach: Array
    probability: Array  # of being reached, as the user gave it
    reported: Array  # what the multipliers in a `Result` are conditional on

    def of_children(self, data: StageData, reported: Array, least: float, ranks: int) -> "_Weights":
        parent = data.parent
        probability = self.probability[parent] * data.probability
        equal = 1 / (ranks * np.bincount(parent)[parent])
        link = np.where(is_negligible(probability, ranks), equal, data.probability)
        link = np.maximum(link, np.minimum(least / (ranks * data.nodes * self.reach[parent]), equal))
        return _Weights(link, self.reach[parent] * link, probability, reported)


class ScaledProblem:
    def __init__(
        self,
        pool: Pool,
        instance: Instance,
        *,
        artificial: bool = False,
        earlier: "ScaledProblem | None" = None,
        may_join: bool = False,
    ) -> None:
        """An `earlier` problem hands over its analysis of each stage in which only the
        chunks' numbers have changed.
        If it `may_join` stages, their factors serve one point at a time, and give no Schur complements.
        """
        stages, sign = instance.stages, instance.sign
        self.sign = sign
        self.shapes: list[tuple[int, int]] = [(stage.variables, stage.rows) for stage in stages]
        self.scales: ScaleFactors
        self.plan: Plan
        self._tree: list[np.ndarray]
        self._used: list[Indices]
        self._pool, ranks = pool, pool.ranks
        entries = sum(f.base.size + f.values.size for data in stages for f in (data.W, data.T, data.Q))
        self.scales = ranks.first(
            abandonable(entries, lambda: equilibrate(instance.scaling_sample or stages))
        )
        used = ranks.reduce(used_columns(stages), lambda ours, theirs: list(map(np.union1d, ours, theirs)))
        if earlier and earlier.shapes != self.shapes:
            earlier = None
        if earlier and self.scales.is_near(kept := earlier.scales):
            self.scales = replace(
                self.scales, rows=kept.rows, columns=kept.columns, linking=kept.linking, cost=kept.cost
            )
        else:
            earlier = None
        if earlier and not (sign == earlier.sign and are_equal(used, earlier._used)):
            earlier = None
        self._used, self._tree = used, [part for data in stages for part in (data.parent, data.probability)]
        self._tree.append(np.array(instance.least_weight))
        self.scenarios = int(pool.sum([stages[-1].nodes]))
        self.constant = self.sign * self.scales.cost * instance.constant
        self.forms: list[StageForm] = []
        known: dict[int, Elimination] = {}
        for t, data in enumerate(stages):
            pool.watch(t, len(stages))
            if earlier and Pattern(data).is_like(earlier.forms[t].pattern):
                self.forms.append(earlier.forms[t])
                known[t] = earlier.eliminations[t]
            else:
                self.forms.append(StageForm(data, t, used, self.scales, sign, artificial and t > 0))
        self.is_like_earlier = (
            earlier is not None and len(known) == len(stages) and are_equal(self._tree, earlier._tree)
        )
        if earlier and self.is_like_earlier:
            self.plan = earlier.plan
            self.plan.run_on(pool)
        else:
            joinable = most_joint(len(stages), ranks.size) if may_join else 0
            self.plan = choose_plan(self.forms, [data.parent for data in stages], pool, joinable, known)
        self.eliminations: list[Elimination] = self.plan.eliminations
        self.degree = max(1, sum(form.cones.degree for form in self.forms))  # along a path through the tree
        self.rows = sum(form.user_rows for form in self.forms)  # likewise
        self.has_curved_cones = not all(form.cones.is_linear for form in self.forms)
        one = np.ones(1)
        self.weights = [_Weights(one, one, one, one)]
        for data, reported in zip(stages[1:], dual_weights(stages)[1:], strict=True):
            self.weights.append(
                self.weights[-1].of_children(data, reported, instance.least_weight, ranks.size)
            )
        self._typical_reach = [1.0, *(float(pool.sum([w.reach @ w.reach])) for w in self.weights[1:])]

    def relax_first_stage(self, data: StageData) -> None:
        """Give the first stage an artificial variable too."""
        self.forms[0] = StageForm(data, 0, self._used, self.scales, self.sign, artificial=True)
        self.eliminations[0] = choose_elimination(self.forms[0], False)

    def chunks(self, t: int, data: StageData, nodes: Indices | None = None) -> list[Chunk]:
        """Cut nodes of stage t into chunks. The cuts depend on the problem alone, never on the threads."""
        nodes = np.arange(data.nodes) if nodes is None else nodes
        form, blocks = self.forms[t], -(-len(nodes) // WIDTH)
        cost = blocks * (
            self.eliminations[t].cost + _ROW_COST * (form.rows + form.variables) + 8 * form.value_rows
        )
        of_chunk = _SMALL_CHUNK_COST if blocks <= _FEW_BLOCKS and not form.artificial else _CHUNK_COST
        count = min(blocks, 2 * int(np.ceil(cost / of_chunk / 2))) if cost > 2 * _MIN_CHUNK_COST else 1
        if self.eliminations[t].coupling:
            # Each chunk holds a Schur complement until a pass ends. Those must not outgrow the nodes' data.
            numbers = len(nodes) * (form.value_rows + form.rows + form.variables)
            count = min(count, max(_FEW_CHUNKS, 2 * (numbers // form.border**2)))
        cuts = [WIDTH * (blocks * k // count) for k in range(count + 1)]
        return self._pool.map(
            lambda part: self._chunk(t, data, part), [nodes[i:j] for i, j in pairwise(cuts)]
        )

    def _chunk(self, t: int, data: StageData, nodes: Indices) -> Chunk:
        form, weights, index = self.forms[t], self.weights[t], padded(nodes)
        real = np.arange(len(index)) < len(nodes)
        arrays = form.arrays(data, index, weights.probability[index] / weights.reach[index])
        link, reach = aligned(weights.link[index] * real), aligned(weights.reach[index] * real)
        return Chunk(
            form,
            self.eliminations[t],
            len(nodes),
            index,
            data.parent[index],
            link,
            reach,
            self._typical_reach[t],
            *arrays,
        )

    def refill(self, chunk: Chunk, stages: Sequence[StageData]) -> None:
        """Write this problem's numbers into a chunk of the earlier one that it is like."""
        t = self.forms.index(chunk.form)
        weights, nodes = self.weights[t], chunk.nodes
        new = chunk.form.arrays(stages[t], nodes, weights.probability[nodes] / weights.reach[nodes])
        chunk.values[...], chunk.c[...], chunk.h[...] = new
        if len(chunk.form.Q.entries):
            chunk.curvature[...] = chunk.form.curvature(chunk.values)

    def scaled_point(self, chunk: Chunk, answer: Candidate) -> Point:
        """The inverse of `user_point`. The slacks are what this problem's rows leave, in the cones or not."""
        t, form, nodes = self.forms.index(chunk.form), chunk.form, chunk.nodes
        y, weights = form.scaled_variables(answer.y[t][nodes]), self.weights[t]
        z = form.scaled_multipliers(chunk.values, answer.duals[t][nodes], answer.reduced_costs[t][nodes])
        z *= by_block(weights.reported[nodes] / weights.reach[nodes])
        x = ABSENT
        if t:
            parents = answer.y[t - 1][chunk.parent[: chunk.width]] / self.forms[t - 1].column_scales
            x = blocked(parents[:, form.used].T)
        return Point(y, aligned((chunk.h - chunk.rows_times(y, x))[:, form.equalities :]), z)

    def user_objective(self, scaled: float) -> float:
        return float(self.sign * (scaled + self.constant) / self.scales.cost)

    def user_point(
        self, chunks: Sequence[Chunk], points: Sequence[Point], kind: Kind = Kind.point
    ) -> Candidate:
        """A ray's multipliers are not conditional."""
        y = [np.empty((form.nodes, len(form.column_scales))) for form in self.forms]
        duals = [np.empty((form.nodes, form.user_rows)) for form in self.forms]
        reduced = [np.empty_like(part) for part in y]
        for chunk, point in zip(chunks, points, strict=True):
            t, count, nodes = self.forms.index(chunk.form), chunk.count, chunk.nodes[: chunk.count]
            weights = self.weights[t]
            factor = weights.reach[chunk.nodes] / (
                weights.reported[chunk.nodes] if kind is Kind.point else 1.0
            )
            y[t][nodes] = chunk.form.user_variables(point.y)[:count]
            of_rows, of_bounds = chunk.form.user_multipliers(chunk.values, point.z * by_block(factor))
            duals[t][nodes], reduced[t][nodes] = of_rows[:count], of_bounds[:count]
        return Candidate(kind, y, duals, reduced)
