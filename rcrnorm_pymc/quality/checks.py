"""Quality control: the vendor's lane checks, the paper's rule, and the housekeepers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rcrnorm_pymc.controls.detection import genes_at_background, left_out_warnings, unusable_lanes
from rcrnorm_pymc.controls.least_squares import lane_correlation, transformed
from rcrnorm_pymc.controls.ligation import has_mrna_housekeepers, ligation_controls
from rcrnorm_pymc.controls.plate import NEARLY_EMPTY, is_plexset, plate_warnings, signal_share
from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.data.display import as_html
from rcrnorm_pymc.errors import WarningMessage
from rcrnorm_pymc.quality.processing import NOT_RAW

# These flag a lane without failing it. NACHO's authors found that most samples of whole blood miss this one.
ONLY_FLAGGING = ["ligation_negative"]


@dataclass(frozen=True, kw_only=True)
class Thresholds:
    """The limits of the lane checks.

    Most defaults are from the vendor's R package NanoStringNCTools and its knowledge base. Those of the two scaling
    factors are nSolver's, as other tools report them.

    Attributes
    ----------
    imaging : float
        The least share of fields of view counted.
    binding_density_min, binding_density_max, binding_density_max_sprint : float
        The range of spots per square micron. SPRINT instruments have their own upper limit.
    linearity : float
        The least R squared of log count on log concentration, for positives of 0.5 fM and more. It also holds for
        the positive ligation controls of a miRNA panel.
    detection_sds : float
        How many SDs the 0.5 fM positive must lie above the mean of the lane's negatives.
    positive_factor_min, positive_factor_max : float
        The range of the factor that would scale a lane's positives to the study's mean.
    housekeeping_mean : float
        The least geometric mean of the housekeepers' counts.
    housekeeping_factor_min, housekeeping_factor_max : float
        The range of the factor that would scale a lane's housekeepers to the study's mean.
    signal : float
        The paper's rule: the least ratio of a lane's or gene's mean count to the largest negative count.
    well_signal : float
        For PlexSet: a well's least signal, as a share of the typical well's. This one is not the vendor's.
    ligation_negative : float
        For miRNA panels: the largest negative ligation control, as a multiple of the lane's limit of detection. A lane
        above it is flagged, and does not fail. The check is from the R package NACHO, and is not the vendor's.
    """

    imaging: float = 0.75
    binding_density_min: float = 0.1
    binding_density_max: float = 2.25
    binding_density_max_sprint: float = 1.8
    linearity: float = 0.95
    detection_sds: float = 2.0
    positive_factor_min: float = 0.3
    positive_factor_max: float = 3.0
    housekeeping_mean: float = 32.0
    housekeeping_factor_min: float = 0.1
    housekeeping_factor_max: float = 10.0
    signal: float = 1.0
    well_signal: float = NEARLY_EMPTY
    ligation_negative: float = 1.0


@dataclass(frozen=True, eq=False)
class Quality:
    """The result of `qc`.

    Attributes
    ----------
    lanes : pandas.DataFrame
        One row per lane: whether it "passed", the checks it "failed", why it is "left_out" of any fit, the checks
        that "flagged" it without failing it, and each check's figure. A figure is missing, and its check skipped,
        where the files lack what it needs.
        "background" is the mean of the negatives, and "detected" the share of genes above the limit of detection.
        PlexSet runs also have "well_signal", and miRNA panels "ligation_order", "ligation_linearity",
        "ligation_positive" and "ligation_negative".
    genes : pandas.DataFrame
        One row per gene: its "mean_count", its "signal" by the paper's rule, whether it "passed" that rule, and
        whether it is "at_background" in most lanes. The expression of such a gene is mostly borrowed from other genes.
    thresholds : Thresholds
        The limits used.
    """

    lanes: pd.DataFrame
    genes: pd.DataFrame
    thresholds: Thresholds

    def _repr_html_(self) -> str:
        lanes, genes = (f"{table['passed'].sum()} of {len(table)}" for table in (self.lanes, self.genes))
        failed = self.lanes.loc[~self.lanes["passed"], ["failed", "detected"]]
        return as_html(f"Quality: {lanes} lanes pass every check, and {genes} genes lie above background", failed)


def geometric_mean(table: pd.DataFrame) -> pd.Series:
    """Return each lane's geometric mean, with values floored at 1."""
    return np.exp(np.log(table.clip(lower=1)).mean())


def attribute(data: Counts, name: str) -> pd.Series:
    """Return a numeric lane attribute, missing where the files do not give it."""
    if name not in data.attributes:
        return pd.Series(np.nan, data.lanes)
    text = data.attributes[name].map(str).str.strip().str.removeprefix("'").str.replace(",", ".")
    return pd.to_numeric(text, errors="coerce").astype(float)


def densest_allowed(data: Counts, t: Thresholds) -> np.ndarray:
    """Return each lane's upper limit of binding density, which depends on its instrument."""
    scanners = data.attributes.get("ScannerID", [""] * len(data.lanes))
    is_sprint = np.array([str(scanner)[4:5] == "P" for scanner in scanners])
    return np.where(is_sprint, t.binding_density_max_sprint, t.binding_density_max)


def detection_limit(data: Counts, sds: float = Thresholds.detection_sds) -> pd.Series:
    """Return each lane's limit of detection. It is missing with fewer than two negative controls."""
    return data.negative.mean() + sds * data.negative.std()


def detected(data: Counts) -> pd.DataFrame:
    """Return whether each gene is above its lane's limit of detection, or above 0 if there is no such limit."""
    return data.genes > detection_limit(data).fillna(0)


def _positive_factor(data: Counts, working: np.ndarray) -> pd.Series:
    """Return what would scale each lane's positives to the mean. In PlexSet that is the mean of its own set."""
    if is_plexset(data):
        own = attribute(data, "SetPositive").clip(lower=1)
        return own.groupby(data.column("ProbeSet").fillna("")).transform("mean") / own
    positives = geometric_mean(data.positive)
    return positives[working].mean() / positives


def _checks_of_the_assay(data: Counts, t: Thresholds, limit: pd.Series) -> dict[str, tuple[pd.Series, pd.Series]]:
    """Return the figure of each check that only PlexSet or miRNA panels have, and whether each lane fails it."""
    checks, (positive, negative) = {}, ligation_controls(data)
    if is_plexset(data):
        share = signal_share(data)
        checks["well_signal"] = share, share < t.well_signal
    if len(positive) > 1:  # The figure is the smallest ratio of one control to the next.
        step = (positive / positive.shift(-1).clip(lower=1)).min()
        checks["ligation_order"] = step, step <= 1
    if len(positive) > 2:  # Their amounts fall in equal steps on the log scale.
        r_squared = pd.Series(lane_correlation(transformed(positive), np.arange(len(positive))) ** 2, data.lanes)
        checks["ligation_linearity"] = r_squared, r_squared < t.linearity
    if len(positive):
        checks["ligation_positive"] = positive.min(), positive.min() <= limit
    if len(negative):
        checks["ligation_negative"] = negative.max(), negative.max() > t.ligation_negative * limit
    return checks


def _names_of_missed(misses: pd.DataFrame) -> list[str]:
    """Return the checks that each lane misses, as one text, given a table of lanes x checks."""
    return [" ".join(misses.columns[row]) for row in misses.to_numpy(bool)]


def data_warnings(data: Counts, *, sets_are_corrected: bool) -> list[str]:
    """Return what any result must warn of in its data."""
    not_raw = [WarningMessage(note, "not_raw") for note in data.notes if note.startswith(NOT_RAW)]
    return [*not_raw, *plate_warnings(data, sets_are_corrected=sets_are_corrected), *left_out_warnings(data)]


def qc(data: Counts, thresholds: Thresholds | None = None) -> Quality:
    """Check each lane and gene. Nothing is dropped: use `Counts.select` for that.

    Parameters
    ----------
    data : Counts
        The raw counts.
    thresholds : Thresholds, optional
        Limits in place of the vendor's.
    """
    t, unusable = thresholds or Thresholds(), unusable_lanes(data)
    working = ~data.lanes.isin(list(unusable))
    upper = data.concentration >= 0.5
    upper = upper if data.concentration[upper].nunique() >= 3 else data.concentration > 0
    half = data.positive[np.isclose(data.concentration, 0.5)].mean()
    housekeepers = geometric_mean(data.genes[data.housekeeping])
    largest_negative = data.negative.max().clip(lower=1).astype(float)
    f = pd.DataFrame(
        {
            "imaging": attribute(data, "FovCounted") / attribute(data, "FovCount"),
            "binding_density": attribute(data, "BindingDensity"),
            "linearity": lane_correlation(
                transformed(data.positive[upper]), np.log10(data.concentration[upper].to_numpy())
            )
            ** 2,
            "pos_e": half,
            "detection_limit": detection_limit(data, t.detection_sds),
            "positive_factor": _positive_factor(data, working),
            "housekeeping_mean": housekeepers,
            "housekeeping_factor": housekeepers[working].mean() / housekeepers,
            "signal": data.genes[~data.housekeeping].mean() / largest_negative,
            "background": data.negative.mean(),
            "detected": detected(data).mean(),
        },
        index=data.lanes,
    )

    def outside(name: str, low: float, high: float | np.ndarray) -> pd.Series:
        return (f[name] < low) | (f[name] > high)

    failures = pd.DataFrame(
        {
            "calibration": ~working,
            "imaging": f["imaging"] < t.imaging,
            "binding_density": outside("binding_density", t.binding_density_min, densest_allowed(data, t)),
            "linearity": f["linearity"] < t.linearity,
            "detection_limit": f["pos_e"] < f["detection_limit"],
            "positive_factor": outside("positive_factor", t.positive_factor_min, t.positive_factor_max),
            "housekeeping_mean": f["housekeeping_mean"] < t.housekeeping_mean,
            "housekeeping_factor": outside("housekeeping_factor", t.housekeeping_factor_min, t.housekeeping_factor_max),
            "signal": f["signal"] < t.signal,
        }
    )
    if has_mrna_housekeepers(data):  # Plasma and serum hold almost none of them.
        failures[["housekeeping_mean", "housekeeping_factor"]] = False
    for name, (figure, fails) in _checks_of_the_assay(data, t, f["detection_limit"]).items():
        f[name], failures[name] = figure, fails
    flags, failures = failures.filter(ONLY_FLAGGING), failures.drop(columns=ONLY_FLAGGING, errors="ignore")
    verdict = {
        "passed": ~failures.any(axis=1),
        "failed": _names_of_missed(failures),
        "left_out": [unusable.get(lane, "") for lane in data.lanes],
        "flagged": _names_of_missed(flags),
    }
    genes = pd.DataFrame({"housekeeping": data.housekeeping, "mean_count": data.genes.loc[:, working].mean(axis=1)})
    genes["signal"] = genes["mean_count"] / largest_negative[working].mean()
    genes["passed"] = ~(genes["signal"] < t.signal)
    genes["at_background"] = genes_at_background(data.select(data.lanes[working]) if working.any() else data)
    return Quality(pd.concat([pd.DataFrame(verdict), f], axis=1), genes, t)
