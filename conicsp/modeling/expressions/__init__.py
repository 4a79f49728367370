"""Variables, data and parameters, and the expressions and constraints made of them."""
