"""The hand-coded Gibbs sampler. Read `state`, `conditionals` and `sweeps`, in that order."""
