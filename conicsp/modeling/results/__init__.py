"""Solving a compiled model, and reading the result by variable and by constraint."""
