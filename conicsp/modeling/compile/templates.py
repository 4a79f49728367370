"""A stage's vectors and matrices, with data in place of the entries that a scenario or a parameter gives."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np

from conicsp.modeling.compile.lowering import RowList
from conicsp.modeling.compile.objective import Costs
from conicsp.modeling.expressions.checks import Shape
from conicsp.modeling.expressions.data import Draw
from conicsp.modeling.expressions.level import Level
from conicsp.modeling.expressions.numbering import Settings
from conicsp.modeling.expressions.terms import Terms, concatenated
from conicsp.modeling.expressions.variable import Variable
from conicsp.problem import Stage
from conicsp.problem.arrays import distinct
from conicsp.problem.stored import as_input
from conicsp.problem.validate.entries import Entries

Check: TypeAlias = Callable[[Draw], None]


class Layout(Protocol):
    """Each column's stage and its place there, and each stage's numbers of variables and of helpers."""

    column_stage: np.ndarray
    column_place: np.ndarray
    widths: list[int]
    helper_counts: list[int]


class FieldTemplate:
    """The constant entries of a field, and the data that gives the others."""

    def __init__(self, level: Level, shape: Shape, terms: Terms) -> None:
        """`terms` has an entry for each flat position, and no variables."""
        self._level, self._varying, self._shared = level, None, None
        if terms.key.any():
            # What holds only first-stage data is the same in every node.
            is_later = level.numbering.data_stages(terms.datum) > 0
            self._varying, terms = self._split(terms, is_later)
            self._shared, terms = self._split(terms, terms.key > 0)
        self._base = Entries.of_shared(shape, terms.entry, terms.weight)

    def _split(self, terms: Terms, chosen: np.ndarray) -> tuple[Any, Terms]:
        """The entries that have a chosen term, with their values, and the terms of the other entries."""
        if not chosen.any():
            return None, terms
        entries = distinct(terms.entry[chosen])
        place = entries.searchsorted(terms.entry)
        chosen = entries.take(place, mode="clip") == terms.entry
        values = Terms(len(entries), place, terms.key, terms.weight).only(chosen)
        return (entries, values.as_data(self._level.numbering)), terms.only(~chosen)

    def filled(self, draw: Draw) -> Entries:
        level, base = self._level, self._base
        if self._shared is not None:
            keys, values = np.append(base.shared_keys, self._shared[0]), draw(self._shared[1])
            order = keys.argsort(kind="stable")
            base = Entries.of_shared(base.shape, keys[order], np.append(base.shared, values)[order])
        if self._varying is None:
            return base
        keys, data = self._varying
        values = level.inherited(draw(data), data.level.number)
        if not level.dimension and len(values) < level.nodes:
            values = np.broadcast_to(values, (level.nodes, values.shape[1]))
        return Entries(base.shape, base.shared_keys, base.shared, keys, values)

    def vector(self, draw: Draw) -> np.ndarray:
        """The values of a vector of the first stage."""
        entries = self.filled(draw)
        values = np.zeros(entries.shape)
        values[entries.shared_keys] = entries.shared
        return values


class StageTemplate:
    """The templates of one stage's fields. `uses[s]` multiplies the variables of an earlier stage s."""

    def __init__(
        self,
        level: Level,
        variables: Sequence[Variable],
        rows: RowList,
        linking: Terms,
        costs: Costs,
        layout: Layout,
    ) -> None:
        self.level = level
        t, width, place = level.number, layout.widths[level.number], layout.column_place
        self._shared: dict[str, Any] = {
            "cones": tuple(rows.cones),
            "variable_names": tuple(name for variable in variables for name in variable.names),
            "row_names": tuple(rows.names),
        }
        if t == 0:
            self._shared["helpers"] = np.arange(width - layout.helper_counts[0], width)
        self._fields: dict[str, FieldTemplate] = {}

        def template(shape: Shape, position: Any, datum: Any, weight: Any) -> FieldTemplate:
            return FieldTemplate(level, shape, Terms.of(math.prod(shape), position, datum, 0, weight))

        def coefficients(slack: Terms, s: int) -> FieldTemplate:
            block, shape = slack.only(layout.column_stage[slack.column] == s), (slack.size, layout.widths[s])
            return template(shape, block.entry * shape[1] + place[block.column], block.datum, -block.weight)

        # The slack is h − Wy − Tx, and that of the linking rows h − Σ E[Ly].
        slack = concatenated(rows.slacks)
        stages = distinct(layout.column_stage[slack.column]).tolist()
        self.uses = {s: coefficients(slack, s) for s in stages if s >= 0}
        if t in self.uses:
            self._fields["W"] = self.uses.pop(t)
        self._fields["h"] = FieldTemplate(level, (slack.size,), slack.only(slack.column == 0))
        if linking.size:
            self._fields["L"] = coefficients(linking, t)

        for side in ("lower", "upper"):
            bounds = concatenated([getattr(variable, side) for variable in variables])
            self._fields[side] = FieldTemplate(level, (width,), bounds)

        own = costs.linear.only(layout.column_stage[costs.linear.column] == t)
        self._fields["c"] = template((width,), place[own.column], own.datum, own.weight)

        index, weights = costs.hessian
        if (used := layout.column_stage[index[0]] == t).any():
            i, j, datum = index[:, used]
            self._fields["Q"] = template((width, width), place[i] * width + place[j], datum, weights[used])

    def filled(self, draw: Draw, **more: Any) -> Stage:
        fields: dict[str, Any] = {name: each.filled(draw) for name, each in self._fields.items()}
        return Stage(**fields, **self._shared, **more)

    def drawn(self, settings: Settings, checks: Sequence[Check], points: np.ndarray) -> Stage:
        """Users can call this through `Problem.stages`, so the fields take the public forms."""
        draw, templates = Draw(points, settings), self._fields | ({"T": self.uses[0]} if self.uses else {})
        for check in checks:
            check(draw)
        fields = {name: as_input(each.filled(draw).field(len(points))) for name, each in templates.items()}
        return Stage(**fields, **self._shared)
