"""Draw the README's picture, from a simulated study."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import rcrnorm_pymc as rcr

if __name__ == "__main__":
    study = rcr.simulate(random_seed=1)
    fit, gene = rcr.fit(study.data, random_seed=1), "G1"
    truth = study.kappa.loc[gene] - study.kappa.loc[gene].mean()
    raw, values = np.log10(study.data.genes.loc[gene] + 1), fit.expression().loc[gene]
    lower, upper = (end.loc[gene] for end in fit.expression_interval(gene, relative=True))

    figure, axes = plt.subplots(1, 2, figsize=(8, 2.8), sharey=True, layout="constrained")
    axes[1].vlines(truth, lower, upper, color="grey")
    for ax, y, title in zip(axes, (raw, values), ("Raw counts", "Normalized, with 95% intervals"), strict=True):
        ax.axline((0, 0), slope=1, color="lightgrey", lw=1)
        ax.plot(truth, y - y.mean(), "o", color="#0072B2", ms=4)
        ax.set(title=title, xlabel="true expression, log10 from the mean")
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("measured")
    figure.savefig(Path(__file__).with_name("figures") / "one_gene.png", dpi=100)
