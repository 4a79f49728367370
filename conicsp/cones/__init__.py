"""Jordan algebra, Nesterov-Todd scaling and steps to the boundary, on `(rows, nodes)` arrays."""

from conicsp.cones.product import Cones, Scaling

__all__ = ["Cones", "Scaling"]
