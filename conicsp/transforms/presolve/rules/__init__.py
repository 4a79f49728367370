"""A file for each rule: a function that finds a `Reduction`, and beside it the way back."""
