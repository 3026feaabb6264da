"""The collapsed sweep's sufficient statistics. Every equation is a straight line, so six sums describe its points."""

from typing import NamedTuple

import numpy as np

from rcrnorm_pymc.gibbs.state import CLASSES, Fixed, State, class_sd
from rcrnorm_pymc.jit.compiling import jitable, jitable_with_arrays
from rcrnorm_pymc.paper.marginal import marginal_variance


class Sums(NamedTuple):
    """The weighted sums of 1, x, x^2, y, x y and y^2 over some points (x, y)."""

    n: float
    x: float
    xx: float
    y: float
    xy: float
    yy: float


class LaneTable(NamedTuple):
    """The `Sums` of each lane's genes, as class x lane. Those without y are the same in all lanes of a class."""

    n: np.ndarray
    x: np.ndarray
    xx: np.ndarray
    y: np.ndarray
    xy: np.ndarray
    yy: np.ndarray


class ProbeTable(NamedTuple):
    """The `Sums` of each gene over the lanes. No conditional needs that of y^2."""

    n: np.ndarray
    x: np.ndarray
    xx: np.ndarray
    y: np.ndarray
    xy: np.ndarray


@jitable
def point(x: float, y: float, weight: float) -> Sums:
    """Return the sums of one point."""
    return Sums(weight, weight * x, weight * x * x, weight * y, weight * x * y, weight * y * y)


@jitable
def no_points() -> Sums:
    """Return the sums to start from."""
    return point(0.0, 0.0, 0.0)


@jitable
def add(u: Sums, v: Sums, weight: float) -> Sums:
    """Return u + weight v."""
    w = weight
    return Sums(u.n + w * v.n, u.x + w * v.x, u.xx + w * v.xx, u.y + w * v.y, u.xy + w * v.xy, u.yy + w * v.yy)


@jitable
def residual_sum(t: Sums, a: float, b: float) -> float:
    """Return the sum of y - a - b x."""
    return t.y - a * t.n - b * t.x


@jitable
def residual_squares(t: Sums, a: float, b: float) -> float:
    """Return the sum of (y - a - b x)^2."""
    return t.yy - 2 * a * t.y - 2 * b * t.xy + a * a * t.n + 2 * a * b * t.x + b * b * t.xx


@jitable
def gene_weight(s: State, b: float, group: int) -> float:
    """Return 1 / variance of a gene's Y in a lane of slope `b`."""
    return 1 / marginal_variance(b, class_sd(s, group), s.p.sigma_e)


@jitable
def control_sums(data: Fixed, s: State, i: int) -> Sums:
    """Return the weighted sums of lane i's controls: x is X_p or c, and y is Y less the probe's effect."""
    positives, negatives = no_points(), no_points()
    for p in range(len(data.y_pos)):
        positives = add(positives, point(data.x_pos[p], data.y_pos[p, i] - s.d_pos[p], 1.0), 1.0)
    for n in range(len(data.y_neg)):
        negatives = add(negatives, point(s.p.c, data.y_neg[n, i] - s.d_neg[n], 1.0), 1.0)
    return add(add(no_points(), positives, 1 / s.p.sigma_e**2), negatives, 1 / s.p.sigma_e_neg**2)


@jitable_with_arrays
def lane_table(data: Fixed, s: State) -> LaneTable:
    """Return the sums of each lane's genes: x is lambda_g, and y is Y_ig - d_g."""
    shape = (CLASSES, len(s.a))
    n, x, xx = np.zeros(CLASSES), np.zeros(CLASSES), np.zeros(CLASSES)
    table = LaneTable(n, x, xx, np.zeros(shape), np.zeros(shape), np.zeros(shape))
    for g in range(len(data.y_gene)):
        k, d, lam, row = data.group[g], s.d_gene[g], s.lam[g], data.y_gene[g]
        n[k] += 1
        x[k] += lam
        xx[k] += lam * lam
        sum_y, sum_xy, sum_yy = table.y[k], table.xy[k], table.yy[k]
        for i in range(len(row)):
            y = row[i] - d
            sum_y[i] += y
            sum_xy[i] += lam * y
            sum_yy[i] += y * y
    return table


@jitable
def gene_sums(table: LaneTable, group: int, i: int, phi: float) -> Sums:
    """Return the sums of lane i's genes of one class, with `phi` added to each x."""
    n, x, y = table.n[group], table.x[group], table.y[group, i]
    xx, xy = table.xx[group] + 2 * phi * x + n * phi * phi, table.xy[group, i] + phi * y
    return Sums(n, x + n * phi, xx, y, xy, table.yy[group, i])


@jitable_with_arrays
def probe_table(data: Fixed, s: State) -> ProbeTable:
    """Return each gene's weighted sums over lanes.

    Across lanes a gene is a line too: y = Y_ig - a_i - b_i phi_i has intercept d_g and slope lambda_g in x = b_i.
    """
    lanes, genes = len(s.a), len(data.y_gene)
    weight, offset = np.empty((CLASSES, lanes)), np.empty(lanes)
    n, x, xx = np.zeros(CLASSES), np.zeros(CLASSES), np.zeros(CLASSES)
    for i in range(lanes):
        offset[i] = s.a[i] + s.b[i] * s.phi[i]
        for k in range(CLASSES):
            w = weight[k, i] = gene_weight(s, s.b[i], k)
            n[k] += w
            x[k] += w * s.b[i]
            xx[k] += w * s.b[i] * s.b[i]
    table = ProbeTable(np.empty(genes), np.empty(genes), np.empty(genes), np.empty(genes), np.empty(genes))
    for g in range(genes):
        k, row, b, sum_y, sum_xy = data.group[g], data.y_gene[g], s.b, 0.0, 0.0
        for i in range(lanes):
            y = weight[k, i] * (row[i] - offset[i])
            sum_y += y
            sum_xy += y * b[i]
        table.n[g], table.x[g], table.xx[g], table.y[g], table.xy[g] = n[k], x[k], xx[k], sum_y, sum_xy
    return table


@jitable
def probe_sums(table: ProbeTable, g: int) -> Sums:
    """Return the sums of gene g."""
    return Sums(table.n[g], table.x[g], table.xx[g], table.y[g], table.xy[g], 0.0)


@jitable
def negative_probe_sums(data: Fixed, s: State, n: int) -> Sums:
    """Return negative n's weighted sums over lanes: y = Y_in - a_i has intercept d_n and slope c in x = b_i."""
    total = no_points()
    for i in range(len(s.a)):
        total = add(total, point(s.b[i], data.y_neg[n, i] - s.a[i], 1.0), 1 / s.p.sigma_e_neg**2)
    return total
