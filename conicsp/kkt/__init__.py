"""Newton systems on a tree: scale a node's rows, eliminate its variables, hand its parent the rest."""
