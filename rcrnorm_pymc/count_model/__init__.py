"""The count model, all of it: likelihood, priors, PyMC blocks, sampler and expression."""
