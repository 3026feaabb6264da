"""Simulated studies with their truth: the paper's 20 settings, and the count model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rcrnorm_pymc.controls.negatives import size
from rcrnorm_pymc.controls.plate import SETS
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError, listed

# The paper's Table 1, and what it leaves open, estimated from the same lung study. docs/accuracy.md lists the choices.
LUNG: dict[str, Any] = {
    **{"mu_a": 2.462, "mu_b": 0.927, "c": -1.872, "sigma_a": 0.09, "sigma_b": 0.017, "sigma_phi": 0.51},
    **{"sigma_d": 0.120, "sigma_d_neg": 0.308, "sigma_e": 0.035, "sigma_e_neg": 0.211},
    **{
        "sigma_kappa_hk": 0.136,
        "sigma_kappa": 0.361,
        "mu_lam_hk": 1.65,
        "sigma_lam_hk": 0.40,
        "mu_lam": 0.09,
        "sigma_lam": 0.52,
    },
    **{"sigma_omega": 0.0, "probe_shape": "normal", "error_shape": "normal", "sigma_spread": 0.0},
    **{"changed": 0.0, "delta": 0.2, "counting": "log-normal", "psi": 20.0, "background": 6.9, "dispersion": 0.25},
    **{"sigma_rho": 0.0, "lots": 1, "sigma_lot": 0.1, "replicates": 0, "sigma_technical": 0.0},
    **{"controls": "titration"},
    **{"programme": 0.0, "programme_hk": 0.0, "sigma_programme": 0.2, "sigma_lane_noise": 0.0},
}


def _tripled(*names: str) -> dict[str, Any]:
    return {name: 3 * LUNG[name] for name in names}


_DEGRADED = {"sigma_omega": 0.4}
PAPER_SETTINGS: dict[str, dict[str, Any]] = {
    "I-1": {},
    "I-2": _tripled("sigma_kappa", "sigma_kappa_hk"),
    "I-3": _tripled("sigma_a", "sigma_b"),
    "I-4": _tripled("sigma_d", "sigma_d_neg"),
    "I-5": _tripled("sigma_e", "sigma_e_neg"),
    "II-1": _DEGRADED,
    "II-2": _DEGRADED | {"probe_shape": "t3"},
    "II-3": _DEGRADED | {"error_shape": "t3"},
    "II-4": _DEGRADED | {"probe_shape": "gamma"},
    "II-5": _DEGRADED | {"error_shape": "gamma"},
    "II-6": _DEGRADED | {"probe_shape": "t3", "error_shape": "gamma"},
    **{f"III-{k}": {"changed": share} for k, share in enumerate((0.05, 0.1, 0.2), 1)},
    **{f"IV-{k}": {"counting": "negative binomial", "psi": psi} for k, psi in enumerate((2, 20, 200), 1)},
    **{f"V-{k}": {"counting": "size factors", "psi": psi} for k, psi in enumerate((2, 20, 200), 1)},
}
SETTINGS: dict[str, dict[str, Any]] = PAPER_SETTINGS | {
    "counts": {
        "counting": "background",
        "mu_b": 1.0,
        "mu_lam": -0.7,
        "sigma_lam": 0.8,
        "sigma_kappa": 0.25,
        "sigma_spread": 0.4,
    }
}
SETTINGS["probes"] = SETTINGS["counts"] | {"sigma_rho": 0.5, "dispersion": 0.03}
SHAPES = {  # Each has mean 0 and variance 1.
    "normal": lambda rng, size: rng.standard_normal(size),
    "t3": lambda rng, size: rng.standard_t(3, size) / np.sqrt(3),
    "gamma": lambda rng, size: (rng.standard_gamma(2, size) - 2) / np.sqrt(2),
}
CONTROLS = ("titration", "none", "plexset")
COUNTING = ("log-normal", "negative binomial", "size factors", "background")


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated study.

    Attributes
    ----------
    data : Counts
        The raw counts. The sample sheet has a column "group", in equal halves of "control" and "treated". A study
        with lots or replicates also has the columns "lot" and "sample".
    kappa : pandas.DataFrame
        The true expression, genes x lanes, in log10 fM.
    truth : dict
        The true value of every other parameter, and "effect": each gene's treated less control, in log10.
    """

    data: Counts
    kappa: pd.DataFrame
    truth: dict[str, Any]


def simulate(
    setting: str = "I-1",
    *,
    lanes: int = 28,
    regular: int = 83,
    housekeeping: int = 7,
    negatives: int = 8,
    random_seed: int | np.random.Generator | None = None,
    **values: Any,
) -> Simulation:
    """Simulate a study like the paper's lung study.

    Parameters
    ----------
    setting : str, default "I-1"
        One of the paper's settings, "I-1" to "V-3", or one with many genes near background: "counts", in which a
        probe's background is drawn afresh in every lane, or "probes", in which each probe has its own.
    lanes, regular, housekeeping, negatives : int, default 28, 83, 7, 8
        The size. There are always six positives.
    random_seed : int or Generator, optional
        The same seed gives the same study.
    **values
        Values in place of the setting's, such as ``sigma_e=0.1``; docs/accuracy.md names them all. ``phi`` (per
        lane) and ``kappa`` or ``effect`` (genes x lanes, or per gene; housekeepers first) replace those draws.
        ``lots=2`` splits the lanes between CodeSet lots, and ``replicates=4`` runs four samples of the first lot
        again on each later lot, or twice if there is one lot. ``programme=0.6`` makes 60% of the regular genes rise
        and fall together. ``controls="none"`` gives a bare table of genes. ``controls="plexset"`` gives PlexSet wells,
        eight to a cartridge lane, of which the first, "lane01", runs one RNA on all probe sets.
    """
    if setting not in SETTINGS:
        raise InputError(f"Unknown setting {setting!r}. Choose from {listed(SETTINGS, 22)}.")
    if unknown := set(values) - {*LUNG, "phi", "kappa", "effect"}:
        raise InputError(f"simulate has no value {listed(sorted(unknown))}. Choose from {listed(LUNG, 40)}.")
    v, rng = LUNG | SETTINGS[setting] | values, np.random.default_rng(random_seed)
    if v["counting"] not in COUNTING or not {v["probe_shape"], v["error_shape"]} <= set(SHAPES):
        raise InputError(f"A shape must be one of {listed(SHAPES)}, and counting one of {listed(COUNTING)}.")
    if v["controls"] not in CONTROLS or (v["controls"] == "plexset" and (lanes % len(SETS) or v["lots"] > 1)):
        raise InputError(
            f"controls must be one of {listed(CONTROLS)}. PlexSet needs a multiple of 8 lanes, and one lot."
        )
    genes, is_hk = housekeeping + regular, np.arange(housekeeping + regular) < housekeeping

    def by_class(name: str) -> np.ndarray:
        return np.where(is_hk, v[f"{name}_hk"], v[name])

    a, b = rng.normal(v["mu_a"], v["sigma_a"], lanes), rng.normal(v["mu_b"], v["sigma_b"], lanes)
    phi = np.array(v.get("phi", rng.normal(0, v["sigma_phi"], lanes)), dtype=float)
    phi -= phi.mean()
    lam = rng.normal(by_class("mu_lam"), by_class("sigma_lam"))
    sigma_gene = by_class("sigma_kappa") * np.exp(rng.normal(0, v["sigma_spread"], genes))
    if v["counting"] == "size factors":
        sigma_gene[is_hk] = 0  # NanoStringDiff's housekeepers have one rate in all lanes.
    treated, effect = rng.permutation(lanes) < lanes // 2, np.zeros(genes)
    effect[housekeeping + rng.permutation(regular)[: round(v["changed"] * regular)]] = 2 * v["delta"]
    effect = np.asarray(v.get("effect", effect))
    kappa = np.asarray(v.get("kappa", rng.normal(lam[:, None] + np.outer(effect, treated - 0.5), sigma_gene[:, None])))

    # These draws have streams of their own, so that asking for them changes none of the others.
    extra, of_programme = rng.spawn(2)
    level, response = _programme(of_programme, v, lanes, is_hk)
    kappa = kappa + np.outer(response, level)

    lot, sample = _layout(lanes, v["lots"], v["replicates"])
    if v["controls"] == "plexset":  # Each probe set is a lot of its own.
        lot, sample[: len(SETS)] = np.arange(lanes) % len(SETS), 0
    kappa, treated = kappa[:, sample], treated[sample]

    # One row per probe: positives, negatives, genes.
    concentration = 128 / 4.0 ** np.arange(6)
    is_negative = np.repeat([False, True, False], [6, negatives, genes])
    x_gene = phi + kappa + rng.normal(0, v["sigma_omega"], kappa.shape)
    x = np.vstack([np.outer(np.log10(concentration), np.ones(lanes)), np.full((negatives, lanes), v["c"]), x_gene])
    d = np.where(is_negative, v["sigma_d_neg"], v["sigma_d"]) * SHAPES[v["probe_shape"]](rng, len(x))
    e = np.where(is_negative, v["sigma_e_neg"], v["sigma_e"])[:, None] * SHAPES[v["error_shape"]](rng, x.shape)
    lot_effect = extra.normal(0, v["sigma_lot"], (len(x), lot.max() + 1))
    lot_effect -= lot_effect.mean(axis=1, keepdims=True)
    rho = extra.lognormal(0, v["sigma_rho"], lot_effect.shape)
    technical = extra.normal(0, v["sigma_technical"], kappa.shape)
    lane_noise = extra.lognormal(0, v["sigma_lane_noise"], lanes)
    e[-genes:] += technical * lane_noise
    affinity = d[:, None] + lot_effect[:, lot]
    counts = np.minimum(_count(rng, v, a, b, x, affinity, e, rho[:, lot], is_negative[:, None]), 10**9)

    names = [f"HK{k + 1}" for k in range(housekeeping)] + [f"G{k + 1}" for k in range(regular)]
    probes = [f"POS_{letter}({level:g})" for letter, level in zip("ABCDEF", concentration, strict=True)]
    probes += [f"NEG_{k + 1}" for k in range(negatives)] + names
    table = pd.DataFrame(counts, probes, [f"L{k + 1:0{len(str(lanes))}}" for k in range(lanes)])
    sheet = pd.DataFrame({"group": np.where(treated, "treated", "control")}, table.columns)
    if v["lots"] > 1 or v["replicates"]:
        sheet = sheet.assign(lot=[f"lot{k + 1}" for k in lot], sample=[f"S{k + 1}" for k in sample])
    data = Counts(
        table.iloc[:6],
        pd.Series(concentration, probes[:6]),
        table.iloc[6 : 6 + negatives],
        table.iloc[6 + negatives :],
        pd.Series(is_hk, names),
        samples=sheet,
        source=f"simulation {setting}",
    )
    data = data if v["controls"] == "titration" else _without_titration(data, v["controls"])
    truth = v | {"a": a, "b": b, "phi": phi, "lam": lam, "sigma_gene": sigma_gene, "effect": effect}
    truth |= {"rho": rho[-genes:].T, "lot_effect": lot_effect[-genes:].T, "lane_noise": lane_noise}
    truth |= {"programme_level": level[sample], "programme_response": response}
    truth |= dict(zip(("d_pos", "d_neg", "d_gene"), np.split(d, [6, 6 + negatives]), strict=True))
    return Simulation(data, pd.DataFrame(kappa, data.genes.index, data.lanes), truth)


def _without_titration(data: Counts, controls: str) -> Counts:
    """Return a study as a bare table of genes, or as PlexSet wells."""
    bare = replace(data, positive=data.positive.iloc[:0])
    if controls == "none":
        return replace(bare, negative=data.negative.iloc[:0])
    columns, rows = np.divmod(np.arange(len(data.lanes)), len(SETS))
    attributes = {
        "RCC": [f"lane{column + 1:02}" for column in columns],
        "ProbeSet": [SETS[row] for row in rows],
        "Well": [f"{SETS[row]}{column % 12 + 1}" for row, column in zip(rows, columns, strict=True)],
        "SetPositive": data.positive.iloc[1].astype(str),
    }
    return replace(bare, attributes=pd.DataFrame(attributes, data.lanes))


def _programme(
    rng: np.random.Generator, v: dict[str, Any], lanes: int, is_hk: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each lane's level of a programme that some genes follow together, and each gene's slope on it."""
    level, response = rng.normal(0, v["sigma_programme"], lanes), np.zeros(len(is_hk))
    for kind, name in ((~is_hk, "programme"), (is_hk, "programme_hk")):
        if not 0 <= v[name] <= 1:
            raise InputError(f"{name} is {v[name]}. Give the share of genes that follow it, between 0 and 1.")
        members = rng.permutation(np.flatnonzero(kind))[: round(v[name] * kind.sum())]
        response[members] = rng.uniform(0.5, 1.5, len(members))
    return level - level.mean(), response


def _layout(lanes: int, lots: int, replicates: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each lane's lot, and the lane whose RNA it holds."""
    if lots < 1 or not 0 <= replicates <= lanes // max(lots, 2):
        raise InputError(f"{lanes} lanes cannot hold {lots} lots and {replicates} replicates. Simulate more lanes.")
    lot, sample = np.arange(lanes) * lots // lanes, np.arange(lanes)
    for first in np.searchsorted(lot, range(1, lots)) if lots > 1 else [lanes - replicates]:
        sample[first : first + replicates] = np.arange(replicates)
    return lot, sample


def _count(
    rng: np.random.Generator,
    v: dict[str, Any],
    a: np.ndarray,
    b: np.ndarray,
    x: np.ndarray,
    d: np.ndarray,
    e: np.ndarray,
    rho: np.ndarray,
    is_negative: np.ndarray,
) -> np.ndarray:
    """Return the counts of probes with log amounts `x`, probe effects `d`, errors `e` and own backgrounds `rho`."""
    line, efficiency, psi = a + b * x + d, 10 ** (a - v["mu_a"]), v["psi"]
    if v["counting"] == "log-normal":
        return np.maximum(np.round(10 ** (line + e) - 1), 0)
    if v["counting"] == "background":
        background = v["background"] * efficiency * rho
        mean = background + np.where(is_negative, 0, 10 ** (line + e))
        psi = size(mean, background, v["dispersion"])
    elif v["counting"] == "size factors":
        mean = efficiency * (v["background"] + np.where(is_negative, 0, 10 ** (v["mu_a"] + x)))
    else:
        mean = 10**line
    return rng.poisson(np.minimum(mean * rng.standard_gamma(psi, mean.shape) / psi, 1e9))
