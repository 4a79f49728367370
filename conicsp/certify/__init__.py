"""All of what `optimal`, `infeasible` and `unbounded` mean. `certifier` has the rules."""

from conicsp.certify.certifier import Certificate, Certifier

__all__ = ["Certificate", "Certifier"]
