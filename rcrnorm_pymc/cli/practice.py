"""The simulated RCC files, sample sheet and gene sets that docs/walkthrough.md practises on."""

from pathlib import Path

import numpy as np

from rcrnorm_pymc.data.simulation import simulate
from rcrnorm_pymc.io.writing import staged

LANES, LANES_ON_A_CARTRIDGE, EMPTY_LANE = 24, 12, 6
RCC = """<Header>
FileVersion,1.7
</Header>

<Sample_Attributes>
ID,{lane}
Comments,simulated
GeneRLF,Demo
</Sample_Attributes>

<Lane_Attributes>
FovCount,280
FovCounted,{fields}
BindingDensity,{density:.2f}
CartridgeID,cartridge {cartridge}
</Lane_Attributes>

<Code_Summary>
{counts}</Code_Summary>
"""


def write_practice_study(folder: Path) -> None:
    """Write a study of two groups in which one lane has almost no RNA. It is always the same."""
    rng = np.random.default_rng(1)
    phi, effect = rng.normal(0, 0.2, LANES), np.r_[np.zeros(7), rng.normal(0, 0.4, 30), np.zeros(90)]
    phi[EMPTY_LANE] = -2.0
    data = simulate(
        "probes", lanes=LANES, regular=120, phi=phi, effect=effect, mu_lam=-0.3, sigma_kappa=0.15, random_seed=rng
    ).data
    table, order = data.to_frame(), np.argsort(effect[7:37])
    sets = {"Raised": order[-8:], "Lowered": order[:8], "Unchanged": np.arange(40, 52)}
    with staged(folder / "rcc") as files:
        for k, lane in enumerate(data.lanes):
            counts = table[lane].rename("Count").to_csv(lineterminator="\n")
            run = {"fields": rng.integers(262, 281), "density": 0.15 + 0.5 * 10 ** phi[k]}
            text = RCC.format(lane=lane, counts=counts, cartridge=k // LANES_ON_A_CARTRIDGE + 1, **run)
            (files / f"{lane}.RCC").write_text(text, "utf-8")
    with staged(folder) as files:
        data.samples.rename(index="{}.RCC".format).to_csv(files / "samples.csv", index_label="file")
        lines = ("\t".join([name, "simulated", *(f"G{k + 1}" for k in genes)]) for name, genes in sets.items())
        (files / "sets.gmt").write_text("\n".join(lines) + "\n", "utf-8")
