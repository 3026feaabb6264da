"""Error rates, power and speed of `differential`.

Name sections to run only those: simulations, nulls, on_off, spiked, limma, speed, pairs.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import rcrnorm_pymc as rcr
from benchmarks import data_folder, show
from benchmarks.speed import measure, with_imports
from rcrnorm_pymc.controls.detection import usable

CHANGED, REGULAR = 30, 150
SETTINGS: dict[str, dict[str, Any]] = {
    "equal input": {},
    "one group with a fifth of the RNA": {"starved": 0.7},
    "3 lanes a group": {"patients": 6, "size": 2.0},
    "each patient run twice": {"repeats": 2},
    "a fifth of the genes up": {"one_way": True},
}
FEW_DRAWS: dict[str, Any] = {"draws": 4, "chains": 1, "progressbar": False}
# voom takes its library sizes from the housekeepers here, so that both methods measure changes from the same genes.
LIMMA = """
suppressMessages(library(limma))
counts <- as.matrix(read.csv("counts.csv", row.names = 1)); lanes <- read.csv("lanes.csv", row.names = 1)
design <- model.matrix(~ 0 + group, lanes); colnames(design) <- sub("group", "", colnames(design))
fit <- lmFit(voom(counts, design, lib.size = 1000 * lanes$size), design)
asked <- commandArgs(TRUE)
fit <- eBayes(contrasts.fit(fit, makeContrasts(contrasts = asked, levels = design)))
write.csv(fit$coefficients, "change.csv")
write.csv(cbind(fit$p.value, any = topTable(fit, 1:3, Inf, sort.by = "none")$P.Value), "p.csv")
"""


class Switching(NamedTuple):
    """The lanes of the `first` and the `second` group, how many `genes` are on at random, and their `least` signal."""

    first: int
    second: int
    formula: str = "~ group"
    genes: int = 30
    least: float = 200


SWITCHINGS = {
    "12 against 12": Switching(12, 12),
    "20 against 4": Switching(20, 4),
    "4 against 4": Switching(4, 4),
    "6 against 6, few such genes": Switching(6, 6, genes=8),
    "12 against 12, weak when on": Switching(12, 12, least=20),
    "12 pairs": Switching(12, 12, "~ group + C(pair)"),
    "8 patients against 8, two lanes each": Switching(16, 16, "~ group + (1 | pair)"),
}


def simulated(
    seed: int, patients: int = 20, repeats: int = 1, starved: float = 0.0, size: float = 1.0, one_way: bool = False
) -> tuple[rcr.Counts, np.ndarray]:
    """Return a study with many weak genes, and the true log2 fold changes of its regular genes."""
    rng, effect = np.random.default_rng(seed), np.zeros(7 + REGULAR)
    effect[7 : 7 + CHANGED] = size * rng.uniform(0.1, 0.6, CHANGED) * (1 if one_way else rng.choice([-1, 1], CHANGED))
    options: dict[str, Any] = {
        "regular": REGULAR,
        "mu_lam": -0.3,
        "sigma_kappa": 0.2,
        "sigma_kappa_hk": 0.08,
        "random_seed": rng,
    }
    base, patient = (
        rcr.simulate("probes", lanes=patients, effect=effect, **options),
        np.repeat(range(patients), repeats),
    )
    group = base.data.samples["group"].to_numpy()[patient]
    phi = rng.normal(0, 0.2, len(patient)) - starved * (group == "treated")
    data = rcr.simulate("probes", lanes=len(patient), kappa=base.kappa.iloc[:, patient], phi=phi, **options).data
    sheet = pd.DataFrame({"group": group, "patient": patient}, data.lanes)
    return replace(data, samples=sheet), effect[7:] * np.log2(10)


def one_study(seed: int, setting: dict[str, Any]) -> dict[str, float]:
    """Return the outcomes of `differential`, and of normalizing and then t-testing the patients' means."""
    data, truth = simulated(seed, **setting)
    formula = "~ group + (1 | patient)" if "repeats" in setting else "~ group"
    table = rcr.differential(data, formula, **FEW_DRAWS).table
    values = rcr.fit(data, draws=100, tune=100, chains=1, random_seed=seed).expression()[7:]
    means = values.T.groupby([data.samples["group"], data.samples["patient"]]).mean()
    test = stats.ttest_ind(means.loc["treated"], means.loc["control"])
    found = {"coverage": ((table["lower"] <= truth) & (truth <= table["upper"]))[truth != 0].mean()}
    for name, called, change in (
        ("", table["called"], table["log2_fold_change"]),
        ("t-test ", stats.false_discovery_control(test.pvalue) <= 0.05, test.statistic),
    ):
        right = (called & (change * truth > 0)).sum()
        found |= {f"{name}FDR": (called.sum() - right) / max(called.sum(), 1), f"{name}power": right / CHANGED}
    return found


def share_called(data: rcr.Counts, formula: str, term: str) -> float:
    """Return the share of the genes that are called for a term."""
    return float(rcr.differential(data, formula, test=term, **FEW_DRAWS).table["called"].mean())


def null_of_dilution(folder: Path) -> float:
    """Compare the three highest inputs of four RNAs with their three lowest."""
    data = rcr.read(folder / "dilution/counts.tsv")
    position = np.arange(len(data.lanes))
    sheet = pd.DataFrame({"rna": position // 6, "is_low": position % 6 >= 3}, data.lanes)
    return share_called(replace(data, samples=sheet), "~ C(rna) + is_low", "is_low")


def null_of_starved_brains(folder: Path, seed: int) -> float:
    """Compare random halves of the brains, after one half's counts are thinned to 30% and their background refilled."""
    data, rng = rcr.read(folder / "brain/rcc", samples=folder / "brain/samples.csv"), np.random.default_rng(seed)
    low, genes = data.lanes[rng.permutation(len(data.lanes))[::2]], data.genes.copy()
    genes[low] = rng.binomial(genes[low], 0.3) + rng.poisson(0.7 * data.negative[low].mean(), genes[low].shape)
    thinned = replace(data, genes=genes, samples=data.samples.assign(is_low=data.lanes.isin(low)))
    return share_called(thinned, "~ region + diagnosis + is_low", "is_low")


def null_of_repeated_tumours(folder: Path, seed: int) -> float:
    """Compare random halves of 32 tumours that were each run on two lots."""
    data = rcr.read(folder / "hodgkin/counts.csv", samples=folder / "hodgkin/samples.csv")
    data = data.select(data.lanes[:64])
    half = np.random.default_rng(seed).permutation(data.samples["tumour"].unique())[::2]
    sheet = data.samples.assign(group=data.samples["tumour"].isin(half))
    return share_called(replace(data, samples=sheet), "~ group + lot + (1 | tumour)", "group")


def simulations() -> pd.DataFrame:
    """Return the mean outcomes of 30 studies of each setting."""
    runs = {name: pd.DataFrame([one_study(seed, how) for seed in range(30)]) for name, how in SETTINGS.items()}
    return pd.DataFrame({name: run.mean().to_dict() | {"SE of FDR": run["FDR"].sem()} for name, run in runs.items()}).T


def alike_lanes(folder: Path) -> dict[str, rcr.Counts]:
    """Return real lanes of one tissue and one CodeSet lot, from each study."""
    brain = rcr.read(folder / "brain/rcc", samples=folder / "brain/samples.csv")
    hodgkin, ovarian = (rcr.read(folder / name / "counts.csv") for name in ("hodgkin", "ovarian"))
    return {
        "cortex": brain.select(brain.lanes[brain.samples["region"] == "cortex"]),
        "Hodgkin": hodgkin.select(hodgkin.lanes[:32]),
        "ovarian": ovarian.select(ovarian.lanes[ovarian.lanes.str.startswith("CS1")]),
        "breast": usable(rcr.read(folder / "breast/GSE74821_RAW.tar")),
        "lung": rcr.read(folder / "lung/counts.csv"),
        "miRNA": usable(rcr.read(folder / "formats/mirna")),
    }


def split(data: rcr.Counts, lanes: int, rng: np.random.Generator) -> rcr.Counts:
    """Return two random groups, "a" and "b", of so many lanes each."""
    chosen = data.select(rng.permutation(data.lanes)[: 2 * lanes])
    return replace(chosen, samples=pd.DataFrame({"group": list("ab" * lanes)}, chosen.lanes))


def nulls() -> pd.DataFrame:
    """Return the p-values and calls of 20 random splits of each real study, and print those of other real nulls."""
    real, rng, rows = data_folder(), np.random.default_rng(1), {}
    print("dilution:", null_of_dilution(real))
    print("starved brains:", [null_of_starved_brains(real, seed) for seed in range(6)])
    print("repeated tumours:", [null_of_repeated_tumours(real, seed) for seed in range(20)])
    for name, data in alike_lanes(real).items():
        tables = [rcr.differential(split(data, 3, rng), "~ group", **FEW_DRAWS).table for _ in range(20)]
        genes = pd.concat(tables).query("not at_background")
        weak = genes.query("mean_count <= 30")["p_value"]
        rows[name] = {
            "p < 0.05": (genes["p_value"] < 0.05).mean(),
            "p < 0.001": (genes["p_value"] < 0.001).mean(),
            "weak genes, p < 0.05": (weak < 0.05).mean() if len(weak) > 300 else np.nan,
            "splits with a call": np.mean([table["called"].any() for table in tables]),
        }
    return pd.DataFrame(rows).T


def with_switched_genes(
    data: rcr.Counts, is_on: np.ndarray, rng: np.random.Generator, least: float = 200
) -> rcr.Counts:
    """Return the study with more genes, named "switched 0" and so on, which have only background unless `is_on`.

    When on, a gene's mean signal is between `least` and 15 times that, and varies by 0.2 in log10.
    """
    loading = np.log(data.genes[data.housekeeping] + 1).mean().to_numpy()
    signal = is_on * least * 15 ** rng.random((len(is_on), 1)) * 10 ** rng.normal(0, 0.2, is_on.shape)
    counts = rng.poisson(signal * np.exp(loading - loading.mean()) + data.negative.mean().to_numpy())
    added = pd.DataFrame(counts, [f"switched {k}" for k in range(len(counts))], data.lanes)
    return replace(data, genes=pd.concat([data.genes, added]))


def switched_null(data: rcr.Counts, rng: np.random.Generator, setting: Switching) -> dict[str, float]:
    """Add genes that are on in a random 15% to 60% of the samples, and three that one group turns on."""
    first, second, formula, genes, least = setting
    lane = np.arange(first + second)
    is_b = lane % 2 == 1 if "C(pair)" in formula else lane >= first
    sample = lane // 2 if "|" in formula else lane
    study = data.select(rng.permutation(data.lanes)[: len(lane)])
    study = replace(study, samples=pd.DataFrame({"group": np.where(is_b, "b", "a"), "pair": lane // 2}, study.lanes))
    at_random = (rng.random((genes, len(lane))) < rng.uniform(0.15, 0.6, (genes, 1)))[:, sample]
    study = with_switched_genes(study, np.vstack([at_random, [is_b] * 3]), rng, least)
    table = rcr.differential(study, formula, test="group", **FEW_DRAWS).table
    null, induced = table[-genes - 3 : -3].query("not at_background"), table[-3:]
    return {
        "p < 0.05": (null["p_value"] < 0.05).mean(),
        "called": null["called"].mean(),
        "induced genes called": induced["called"].mean(),
    }


def on_off() -> pd.DataFrame:
    """Return the mean outcomes of such genes in 24 splits, half of ovarian tumours and half of lymphomas."""
    studies, rng, rows = alike_lanes(data_folder()), np.random.default_rng(1), {}
    for name, setting in SWITCHINGS.items():
        runs = pd.DataFrame(switched_null(studies[study], rng, setting) for study in ["ovarian", "Hodgkin"] * 12)
        rows[name] = runs.mean().to_dict() | {"SE of p < 0.05": runs["p < 0.05"].sem()}
    return pd.DataFrame(rows).T


def spiked_split(data: rcr.Counts, rng: np.random.Generator) -> tuple[rcr.Counts, np.ndarray]:
    """Return 10 real lanes against 10 with 15% of the clear genes halved in one group, and the true log2 changes."""
    study = split(data.select(genes=data.genes.index[(data.genes.median(axis=1) > 60) | data.housekeeping]), 10, rng)
    regular = ~study.housekeeping.to_numpy()
    truth = regular * rng.choice([-1, 0, 1], len(regular), p=[0.075, 0.85, 0.075])
    kept = np.where(np.outer(truth, np.tile([1, -1], 10)) > 0, 0.5, 1)
    genes = rng.binomial(study.genes, kept) + rng.poisson((1 - kept) * study.negative.mean().to_numpy())
    return replace(study, genes=0 * study.genes + genes), truth[regular]


def spiked() -> pd.DataFrame:
    """Return the mean outcomes of 20 such splits of each real study, without unwanted factors and with two."""
    rows = []
    for name, data in alike_lanes(data_folder()).items():
        rng = np.random.default_rng(1)
        for study, truth in (spiked_split(data, rng) for _ in range(20)):
            for factors in (0, 2):
                table = rcr.differential(study, "~ group", unwanted_factors=factors, **FEW_DRAWS).table
                called, covered = table["called"], (table["lower"] <= truth) & (truth <= table["upper"])
                right = (called & (table["log2_fold_change"] * truth > 0)).sum()
                found = {"FDR": (called.sum() - right) / max(called.sum(), 1), "power": right / (truth != 0).sum()}
                rows.append({"study": f"{name}, {factors} factors", **found, "covered": covered.mean()})
    return pd.DataFrame(rows).groupby("study", sort=False).mean()


def limma() -> pd.DataFrame:
    """Compare pairs, an interaction and any difference with limma-voom, on the brain genes with over 100 counts."""
    data = rcr.read(data_folder() / "brain/rcc", samples=data_folder() / "brain/samples.csv")
    data = replace(data, samples=data.samples.assign(group=data.samples["region"] + "_" + data.samples["diagnosis"]))
    result = rcr.differential(data, "~ group", pairs="group", any_difference="group", **FEW_DRAWS)
    ours = {
        f"{row.group} - {row.reference}": result.table.loc[term] for term, row in result.terms.iterrows() if row.tested
    }
    interaction = rcr.differential(data, "~ region * diagnosis", test="region:diagnosis", **FEW_DRAWS).table
    ours["cortex_CT - cortex_CJD - cerebellum_CT + cerebellum_CJD"] = interaction.droplevel("term")
    size = np.exp(np.log(data.genes[data.housekeeping]).mean())
    with tempfile.TemporaryDirectory() as name:
        data.genes.to_csv((folder := Path(name)) / "counts.csv")
        data.samples[["group"]].assign(size=size).to_csv(folder / "lanes.csv")
        (folder / "limma.R").write_text(LIMMA)
        subprocess.run(["Rscript", "limma.R", *ours], cwd=folder, check=True)
        change, p_value = (pd.read_csv(folder / file, index_col=0) for file in ("change.csv", "p.csv"))
    rows = {}
    for name, every in (ours | {"any": result.any_differences.loc["group"]}).items():
        table = every[data.genes.median(axis=1)[every.index] > 100]
        theirs = p_value.loc[table.index, name]
        called, by_limma = (stats.false_discovery_control(p) <= 0.05 for p in (table["p_value"], theirs))
        rows[name] = {"genes": len(table), "called": called.sum(), "by limma": by_limma.sum()}
        rows[name] |= {
            "by both": (called & by_limma).sum(),
            "rank r of p": stats.spearmanr(table["p_value"], theirs)[0],
        }
        if name in change:
            line = stats.linregress(change.loc[table.index, name], table["log2_fold_change"])
            rows[name] |= {"r of changes": line.rvalue, "slope": line.slope, "intercept": line.intercept}
    return pd.DataFrame.from_dict(rows, orient="index")


def speed() -> pd.DataFrame:
    """Time a process that simulates 300 lanes of 800 genes and fits them, with a random effect and without."""
    program = (
        "import dataclasses, sys, numpy as np, rcrnorm_pymc as rcr\n"
        "size, patient = {'regular': 790, 'housekeeping': 10, 'random_seed': 1}, np.repeat(range(150), 2)\n"
        "base = rcr.simulate('probes', lanes=150, changed=0.2, **size)\n"
        "data = rcr.simulate('probes', lanes=300, kappa=base.kappa.iloc[:, patient], **size).data\n"
        "sheet = data.samples.assign(group=base.data.samples['group'].to_numpy()[patient], patient=patient)\n"
        "rcr.differential(dataclasses.replace(data, samples=sheet), sys.argv[1])"
    )
    rows = {
        formula: measure(sys.executable, "-c", program, formula) for formula in ("~ group", "~ group + (1 | patient)")
    }
    return pd.DataFrame.from_dict(with_imports(rows), orient="index")


def pairs() -> pd.DataFrame:
    """Return the CPU seconds of a paired design of 58 genes, as the pairs grow."""
    seconds = {}
    for number in (5, 50, 100, 200, 400):
        patient, size = np.repeat(range(number), 2), {"regular": 51, "random_seed": 1}
        kappa = rcr.simulate("probes", lanes=number, **size).kappa.iloc[:, patient]
        data = rcr.simulate("probes", lanes=2 * number, kappa=kappa, sigma_technical=0.1, **size).data
        data = replace(data, samples=data.samples.assign(patient=patient, time=["early", "late"] * number))
        start = time.process_time()
        rcr.differential(data, "~ time + C(patient)", test="time", **FEW_DRAWS)
        seconds[number] = time.process_time() - start
    return pd.DataFrame({"seconds": seconds})[1:]  # The first run loads the compiled code.


if __name__ == "__main__":
    warnings.simplefilter("ignore", rcr.FitWarning)
    sections = {section.__name__: section for section in (simulations, nulls, on_off, spiked, limma, speed, pairs)}
    for chosen in sys.argv[1:] or sections:
        show(sections[chosen]())
