"""Jordan algebra, Nesterov-Todd scaling and steps to the boundary, for the nodes of a chunk."""

from conicsp.cones.product import Cones
from conicsp.cones.scaling import Scaling

__all__ = ["Cones", "Scaling"]
