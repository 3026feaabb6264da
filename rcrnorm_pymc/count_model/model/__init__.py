"""What the count model is: its columns, priors and likelihood, and its graph in PyMC."""
