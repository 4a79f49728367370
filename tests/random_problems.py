"""The random problems. They live with the experiments, whose count of verdicts needs them too."""

from experiments.random_problems import KINDS, VERDICTS, RandomProblem, random_problem, unplanted_problem

__all__ = ["KINDS", "VERDICTS", "RandomProblem", "random_problem", "unplanted_problem"]
