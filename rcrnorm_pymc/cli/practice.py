"""The simulated RCC files, sample sheet and gene sets that docs/walkthrough.md practises on."""

from pathlib import Path

import numpy as np

from rcrnorm_pymc.errors import listed
from rcrnorm_pymc.io.writing import staged
from rcrnorm_pymc.simulation import simulate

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


def _practice_files() -> dict[str, str]:
    """Return the text of each file of a study of two groups, in which one lane has almost no RNA."""
    rng = np.random.default_rng(1)
    phi, effect = rng.normal(0, 0.2, LANES), np.r_[np.zeros(7), rng.normal(0, 0.4, 30), np.zeros(90)]
    phi[EMPTY_LANE] = -2.0
    data = simulate(
        "probes", lanes=LANES, regular=120, phi=phi, effect=effect, mu_lam=-0.3, sigma_kappa=0.15, random_seed=rng
    ).data
    table, order = data.to_frame(), np.argsort(effect[7:37])
    sets = {"Raised": order[-8:], "Lowered": order[:8], "Unchanged": np.arange(40, 52)}
    files = {}
    for k, lane in enumerate(data.lanes):
        counts = table[lane].rename("Count").to_csv(lineterminator="\n")
        run = {"fields": rng.integers(262, 281), "density": 0.15 + 0.5 * 10 ** phi[k]}
        files[f"rcc/{lane}.RCC"] = RCC.format(lane=lane, counts=counts, cartridge=k // LANES_ON_A_CARTRIDGE + 1, **run)
    files["samples.csv"] = data.samples.rename(index="{}.RCC".format).to_csv(index_label="file", lineterminator="\n")
    lines = ("\t".join([name, "simulated", *(f"G{k + 1}" for k in genes)]) for name, genes in sets.items())
    return files | {"sets.gmt": "\n".join(lines) + "\n"}


def write_practice_study(folder: Path) -> list[str]:
    """Write the study, which is always the same. Return a note of the files that were there with other content."""
    different = []
    for name, text in _practice_files().items():
        path = folder / name
        if not path.exists():
            with staged(path.parent) as scratch:
                (scratch / path.name).write_text(text, "utf-8")
        elif not path.is_file() or path.read_text("utf-8", errors="replace") != text:
            different.append(name)
    note = f"These files in {folder} differ from the demo's, and are left as they are: {listed(different)}."
    return [note] if different else []
