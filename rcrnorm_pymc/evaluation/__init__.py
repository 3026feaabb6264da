"""The evidence: other methods, measures of accuracy, and the paper's simulation studies."""

from rcrnorm_pymc.evaluation.baselines import nanostringdiff, nanostringnorm, nappa, ruvg
from rcrnorm_pymc.evaluation.measures import coverage, housekeeper_cv_test, paired_correlation, truth_correlation
from rcrnorm_pymc.evaluation.studies import run_study

__all__ = [
    "coverage",
    "housekeeper_cv_test",
    "nanostringdiff",
    "nanostringnorm",
    "nappa",
    "paired_correlation",
    "run_study",
    "ruvg",
    "truth_correlation",
]
