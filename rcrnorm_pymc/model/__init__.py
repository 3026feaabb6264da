"""The paper's model: the study that it sees, its priors, its PyMC blocks and its expression."""
