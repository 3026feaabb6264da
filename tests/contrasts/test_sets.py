"""The test of gene sets."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import rcrnorm_pymc as rcr

SIZE = {"regular": 100, "housekeeping": 10, "mu_lam": 1.2, "sigma_lam": 0.3, "sigma_kappa_hk": 0.04}
SETS = {f"set {k}": [f"G{10 * k + j + 1}" for j in range(10)] for k in range(10)}


def correlated(seed, lanes, shift=0.0, lanes_each=1):
    """Return a study in which each set's genes move together, from patient to patient, and the first set shifts."""
    rng, patients = np.random.default_rng(seed), lanes // lanes_each
    patient = np.arange(lanes) // lanes_each
    level = rng.normal(0, 0.2, (10, patients))[:, patient]
    level[0] += shift * (patient % 2)
    kappa = rcr.simulate("probes", lanes=lanes, **SIZE, sigma_kappa=0.1, random_seed=seed).kappa.to_numpy().copy()
    kappa[10:] += np.repeat(level, 10, axis=0)
    data = rcr.simulate("probes", lanes=lanes, **SIZE, kappa=kappa, random_seed=seed).data
    return replace(data, samples=data.samples.assign(group=np.where(patient % 2, "b", "a"), patient=patient))


def test_it_is_the_mean_of_the_genes_changes_and_the_t_test_of_the_scores():
    data = correlated(1, 16, shift=0.6)
    result = rcr.differential(data, "~ group", gene_sets=SETS, draws=4)
    sets, genes, scores = result.sets.droplevel("term"), result.table.droplevel("term"), result.scores.values
    assert result.sets.index.names == ["term", "set"]
    assert list(sets.index[sets["called"]]) == ["set 0"]
    means = [genes.loc[members, "log2_fold_change"].mean() for members in SETS.values()]
    np.testing.assert_allclose(sets["log2_fold_change"], means, atol=1e-6)
    is_b = (data.samples["group"] == "b").to_numpy()
    ends = stats.ttest_ind(scores.loc[:, is_b], scores.loc[:, ~is_b], axis=1).confidence_interval()
    assert 0.95 < np.median((sets["upper"] - sets["lower"]) / (ends.high - ends.low)) < 1.2
    assert rcr.differential(data, "~ group", draws=4).sets.empty


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "lanes_each", "studies"),
    [("~ group", 1, 30), ("~ group + (1 | patient)", 3, 10)],
    ids=["lanes", "patients"],
)
def test_it_keeps_its_error_rate_when_genes_are_correlated(formula, lanes_each, studies):
    data = (correlated(seed, 10 * lanes_each, lanes_each=lanes_each) for seed in range(studies))
    p = np.concatenate([rcr.differential(each, formula, gene_sets=SETS, draws=4).sets["p_value"] for each in data])
    for level in (0.05, 0.3):
        assert level / 4 <= (p < level).mean() + 0.01 < level + 0.01 + 3 * np.sqrt(level * (1 - level) / len(p))


@pytest.mark.slow
def test_less_rna_in_one_group_calls_no_set(real):
    data, rng = rcr.read(real / "brain/rcc", samples=real / "brain/samples.csv"), np.random.default_rng(1)
    kept = rng.choice([0.3, 1.0], len(data.lanes))
    genes = rng.binomial(data.genes, kept) + rng.poisson((1 - kept) * data.negative.mean(), data.genes.shape)
    data = replace(data, genes=0 * data.genes + genes, samples=data.samples.assign(low=kept < 1))
    sets = rcr.read_gene_sets(next((real / "gene_sets").glob("Probe*")))
    result = rcr.differential(data, "~ low + region + diagnosis", test="low", gene_sets=sets, draws=4)
    assert not result.sets["called"].any()
