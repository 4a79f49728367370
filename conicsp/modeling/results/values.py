"""The values of expressions at a result. An atom is worked out from its arguments, not read from a helper."""

from typing import Any

import numpy as np

from conicsp.modeling.atoms.across import Across
from conicsp.modeling.atoms.atom import Atom
from conicsp.modeling.compile.compiler import Compiled
from conicsp.modeling.compile.lowering import count_uses
from conicsp.modeling.expressions.data import Data, Draw, flat
from conicsp.modeling.expressions.expression import Expression
from conicsp.modeling.expressions.level import Level
from conicsp.modeling.expressions.terms import Terms
from conicsp.problem import ProblemError
from conicsp.problem.arrays import pieces
from conicsp.result import Result, require_whole


class Values:
    """`held` numbers the last stage's nodes that the result has. Under MPI a rank has only its own."""

    def __init__(self, result: Result, compiled: Compiled, draw: Draw, held: np.ndarray) -> None:
        self._result, self._compiled, self._draw, self._held = result, compiled, draw, held
        self._solved = {variable.token for variable in compiled.variables}
        self._atoms: dict[Atom, np.ndarray] = {}

    def of_data(self, data: Data, level: Level) -> np.ndarray:
        if data.level.dimension:
            return self._draw(data).copy()
        return self._spread(self._draw(data), data.level.number, level)

    def of_expression(self, expression: Expression, level: Level) -> np.ndarray:
        # An atom's columns come after those of its arguments.
        for atom in sorted(count_uses([expression]), key=lambda atom: atom.columns[0]):
            source = atom.level
            if isinstance(atom, Across):
                require_whole(self._result, f"the value of {atom.name}")
                source = atom.source
            arguments = [self._affine(argument, source) for argument in atom.arguments]
            with np.errstate(all="ignore"):
                self._atoms[atom] = flat(atom.value(*arguments))
        return self._affine(expression, level)

    def _nodes(self, level: Level) -> int:
        if level.number >= len(self._compiled.levels):
            raise ProblemError(f"stage {level.number} was added after this solve")
        return len(self._result.y[level.number])

    def _spread(self, values: np.ndarray, stage: int, level: Level) -> np.ndarray:
        """A new array with a row for each held node of `level`, from one for each node of `stage`."""
        nodes, values = self._nodes(level), level.inherited(values, stage)
        if len(values) in (1, nodes):
            return np.broadcast_to(values, (nodes, *values.shape[1:])).copy()
        return values[self._held]

    def _affine(self, expression: Expression, level: Level) -> np.ndarray:
        nodes = self._nodes(level)
        matrix, products = expression.terms.as_matrix()
        columns, column_of = np.unique(products.column, return_inverse=True)
        numbers, datum_of = np.unique(products.datum, return_inverse=True)
        decisions, data = self._columns(columns, level), np.ones((nodes, len(numbers)))
        if count := int(np.count_nonzero(numbers)):
            data[:, -count:] = self.of_data(Terms.of_data(numbers[-count:]).as_data(level.numbering), level)
        values = np.empty((nodes, expression.size))
        for piece in pieces(nodes, products.size):
            values[piece] = (decisions[piece, column_of] * data[piece, datum_of]) @ matrix.T
        return values.reshape(nodes, *expression.shape)

    def _columns(self, columns: np.ndarray, level: Level) -> np.ndarray:
        values = np.ones((self._nodes(level), len(columns)))
        for owner in level.numbering.owners_of(columns[columns > 0]):
            where = slice(*columns.searchsorted([owner.columns[0], owner.columns[-1] + 1]))
            values[:, where] = self._spread(self._own(owner, columns[where]), owner.level.number, level)
        return values

    def _own(self, owner: Any, columns: np.ndarray) -> np.ndarray:
        if isinstance(owner, Atom):
            return self._atoms[owner][:, columns - owner.columns[0]]
        if owner.token not in self._solved:
            raise ProblemError(f"the variable {owner.name!r} was added after this solve")
        return self._result.y[owner.level.number][:, self._compiled.column_place[columns]]
