"""Draw the manual's pictures, from simulated studies. The picture of the verdict needs the browser Chromium."""

import base64
import re
import subprocess
import tempfile
from contextlib import chdir
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import rcrnorm_pymc as rcr
from rcrnorm_pymc.cli.practice import write_practice_study

FIGURES = Path(__file__).with_name("figures")


def one_gene() -> None:
    """Draw the README's gene against its truth."""
    study = rcr.simulate("probes", mu_lam=0.0, random_seed=1)
    fit, gene = rcr.fit(study.data, "counts", random_seed=1), "G1"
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
    figure.savefig(FIGURES / "one_gene.png", dpi=100)


def _save(page: Path, number: int, name: str) -> None:
    pictures = re.findall(r'base64,([^"]*)', page.read_text("utf-8"))
    (FIGURES / f"report_{name}.png").write_bytes(base64.b64decode(pictures[number]))


def walkthrough(folder: Path) -> None:
    """Take the walk-through's pictures from its own reports."""
    write_practice_study(folder)
    page = folder / "report.html"
    whole, kept = (rcr.read("rcc", samples="samples.csv", exclude=lanes) for lanes in ([], ["L07"]))
    rcr.write_report(rcr.fit(whole, "counts", random_seed=1), page)
    _save(page, 0, "checks")
    options = ["--headless", "--no-sandbox", "--disable-background-networking", "--hide-scrollbars"]
    picture = ["--window-size=1000,410", f"--screenshot={FIGURES / 'report_verdict.png'}", page.as_uri()]
    subprocess.run(["chromium", *options, *picture], check=True, capture_output=True)
    rcr.write_report(rcr.fit(kept, "counts", random_seed=1), page)
    _save(page, 2, "housekeepers")
    _save(page, 4, "associations")
    rcr.write_report(rcr.differential(kept, "~ group"), page)
    _save(page, 0, "changes")


if __name__ == "__main__":
    one_gene()
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        walkthrough(Path(scratch))
