"""A finished fit: what it holds, how it is saved, and what is computed from it."""
