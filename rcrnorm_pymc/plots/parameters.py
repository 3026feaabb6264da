"""The built-in models' parameters in plain words, for readers who have not seen the equations."""

import re

MEANINGS = {
    "mu_a": "mean intercept of the calibration lines",
    "mu_b": "mean slope of the calibration lines",
    "c": "background as a log10 amount",
    "sigma_a": "SD of the lanes' intercepts",
    "sigma_b": "SD of the lanes' slopes",
    "sigma_d": "SD of the probes' affinities",
    "sigma_d_neg": "SD of the negative probes' affinities",
    "sigma_e": "technical error",
    "sigma_e_neg": "technical error of the negatives",
    "sigma_kappa": "SD of a regular gene",
    "sigma_kappa_hk": "SD of a housekeeper",
    "sigma_spread": "spread of the genes' SDs",
    "sigma_level": "SD of the level that a sample's regular genes share",
    "sigma_shared": "SD of all that a sample's regular genes share",
    "sigma_lot": "typical effect of a lot",
    "sigma_shift": "real difference between the lots' samples",
    "mu_technical": "typical technical error, on the log scale",
    "sigma_technical_spread": "spread of the genes' technical errors",
    "sigma_lane_noise": "spread of the lanes' technical errors",
    "lane_noise_slope": "slope of a lane's log technical error on its signal",
}


def in_plain_words(sentence: str) -> str:
    """Replace the parameters' names in a sentence by their meanings."""
    names = "|".join(name for name in MEANINGS if "_" in name)  # A lone letter could be anything.
    plain = re.sub(rf"\b({names})\b", lambda found: f"the {MEANINGS[found[0]]}", sentence)
    return plain if plain[:4] == sentence[:4] else plain[0].upper() + plain[1:]
