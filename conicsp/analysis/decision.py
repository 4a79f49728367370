"""From a decision as the user gives it to the first stage's variables."""

import numpy as np
from numpy.typing import ArrayLike

from conicsp.modeling.expressions.labels import row_labels
from conicsp.problem import Problem, first_stage
from conicsp.problem.helpers import decision_columns
from conicsp.problem.problem import origin_of


def first_stage_values(problem: Problem, x: ArrayLike) -> np.ndarray:
    """All the first stage's variables, with NaN for those that `x` leaves to be chosen."""
    first, given = first_stage(problem), np.array(x, dtype=float, ndmin=1)
    columns = decision_columns(first.variables, first.helpers)
    own = origin_of(problem).own_variables or len(columns)
    if given.shape == (first.variables,):
        given = given[columns]
    elif given.shape == (own,):
        columns = columns[: len(given)]
    if given.shape != columns.shape or not np.isfinite(given).all():
        raise ValueError(f"x must be a vector of {own} finite numbers, not {x!r}")
    if first.variable_names and (index := row_labels(x)) and len(index.keys) == len(given):
        given = given[_order_by_name([first.variable_names[j] for j in columns], index.texts())]
    values = np.full(first.variables, np.nan)
    values[columns] = given
    return values


def _order_by_name(names: list[str], keys: list[str]) -> list[int]:
    """Where each variable is among a Series' keys. "w[gold]" may be there by that name, or as "gold"."""
    short = [name.partition("[")[2].removesuffix("]") or name for name in names]
    is_unlabelled = short == [str(k) for k in range(len(short))]
    places = {key: place for place, key in enumerate(keys)}
    for wanted in [names] if is_unlabelled else [names, short]:
        if len(places) == len(keys) and places.keys() == set(wanted):
            return [places[each] for each in wanted]
    for name, label, key in zip(names, short, keys, strict=True):
        if key not in (name, label) and label in places and not label.isdigit():
            raise ValueError(f"x has the label {key!r} where {name} belongs; reorder it, or pass .to_numpy()")
    return list(range(len(names)))
