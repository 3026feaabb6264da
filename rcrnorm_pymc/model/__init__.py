"""The model in PyMC. `blocks` holds the equations, and `compose` puts them together."""
