"""The priors, and how each is turned into a PyMC variable or a table."""
