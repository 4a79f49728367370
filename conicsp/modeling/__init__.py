"""Variables, expressions and constraints, compiled to a `Problem`.

An `Expression` is `Terms`: sums of weights times data times columns. A column is an entry of a variable or of
an atom. `convexity` checks each line as it is written, `lowering` turns atoms into variables and rows,
`compiler` makes templates of the matrices, and each solve fills these with the data.
"""

import conicsp.modeling.atoms.ufuncs  # noqa: F401  # before any expression exists
