"""Factorisations and products, most of them with one node in each SIMD lane."""
