"""Readers of gene sets. Each layout gives a list of `Member`, and `reading` gathers those into sets."""
