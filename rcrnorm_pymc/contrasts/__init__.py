"""Differential expression: the design, the model and the calls."""
