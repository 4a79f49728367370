"""The stages of a model."""
