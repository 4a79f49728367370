"""Instance families and application models. They use the public API alone, so they double as examples."""

from problems.conic_families import FAMILIES, random_conic
from problems.cvar_portfolio import cvar
from problems.farmer import farmer
from problems.guaranteed_return import guaranteed_return
from problems.markowitz_portfolio import markowitz
from problems.newsboy import newsboy
from problems.scenario_tree import conic_tree

__all__ = [
    "FAMILIES",
    "conic_tree",
    "cvar",
    "farmer",
    "guaranteed_return",
    "markowitz",
    "newsboy",
    "random_conic",
]
