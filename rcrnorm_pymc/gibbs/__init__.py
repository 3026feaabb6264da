"""The Gibbs sampler of the paper's equations."""
