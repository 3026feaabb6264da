"""Formulas of the sample sheet's columns, from their text to a design matrix."""
