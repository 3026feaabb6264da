"""Fitting a model, and the result: its storage, its diagnostics and new lanes."""
