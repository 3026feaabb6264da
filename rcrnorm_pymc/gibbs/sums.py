"""Sufficient statistics. Every equation of the model is a straight line, so six sums describe a set of points."""

from typing import NamedTuple

import numpy as np

from rcrnorm_pymc.compiling import jitable, jitable_with_arrays
from rcrnorm_pymc.gibbs.state import HOUSEKEEPING, Fixed, State
from rcrnorm_pymc.kappa import marginal_variance


class Sums(NamedTuple):
    """The weighted sums of 1, x, x^2, y, x y and y^2 over some points (x, y)."""

    n: float
    x: float
    xx: float
    y: float
    xy: float
    yy: float


@jitable
def point(x: float, y: float, weight: float) -> Sums:
    """Return the sums of one point."""
    return Sums(weight, weight * x, weight * x * x, weight * y, weight * x * y, weight * y * y)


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
def class_sd(s: State, group: int) -> float:
    """Return sigma_kappa of a class of genes."""
    return s.p.sigma_kappa_hk if group == HOUSEKEEPING else s.p.sigma_kappa


@jitable
def gene_weight(s: State, b: float, group: int) -> float:
    """Return 1 / variance of a gene's Y in a lane of slope `b`, given kappa if the state holds it."""
    return 1 / marginal_variance(b, 0.0 if len(s.kappa) else class_sd(s, group), s.p.sigma_e)


@jitable
def positive_sums(data: Fixed, s: State, i: int) -> Sums:
    """Return the sums of lane i's positives: x is X_p and y is Y_ip - d_p."""
    total = point(0.0, 0.0, 0.0)
    for p in range(len(data.y_pos)):
        total = add(total, point(data.x_pos[p], data.y_pos[p, i] - s.d_pos[p], 1.0), 1.0)
    return total


@jitable
def negative_sums(data: Fixed, s: State, i: int) -> Sums:
    """Return the sums of lane i's negatives: x is c and y is Y_in - d_n."""
    total = point(0.0, 0.0, 0.0)
    for n in range(len(data.y_neg)):
        total = add(total, point(s.p.c, data.y_neg[n, i] - s.d_neg[n], 1.0), 1.0)
    return total


@jitable_with_arrays
def lane_table(data: Fixed, s: State) -> np.ndarray:
    """Return the sums of each lane's genes, as class x 6 x lane: x is kappa (or lambda), y is Y_ig - d_g."""
    lanes = len(s.a)
    table, shared = np.zeros((2, 6, lanes)), np.zeros((2, 3))
    for g in range(len(data.y_gene)):
        k, d, lam = data.group[g], s.d_gene[g], s.lam[g]
        row, sum_y, sum_xy, sum_yy = data.y_gene[g], table[k, 3], table[k, 4], table[k, 5]
        shared[k, 0] += 1
        if len(s.kappa):
            for i in range(lanes):
                x, y = s.kappa[g, i], row[i] - d
                table[k, 1, i] += x
                table[k, 2, i] += x * x
                sum_y[i] += y
                sum_xy[i] += x * y
                sum_yy[i] += y * y
        else:  # x is the same in all lanes, which halves the work of the sampler's hottest loop.
            shared[k, 1] += lam
            shared[k, 2] += lam * lam
            for i in range(lanes):
                y = row[i] - d
                sum_y[i] += y
                sum_xy[i] += lam * y
                sum_yy[i] += y * y
    for k in range(2):
        for j in range(3):
            for i in range(lanes):
                table[k, j, i] += shared[k, j]
    return table


@jitable
def gene_sums(table: np.ndarray, group: int, i: int, phi: float) -> Sums:
    """Return the sums of lane i's genes of one class from `lane_table`, with `phi` added to each x."""
    n, x, y = table[group, 0, i], table[group, 1, i], table[group, 3, i]
    xx, xy = table[group, 2, i] + 2 * phi * x + n * phi * phi, table[group, 4, i] + phi * y
    return Sums(n, x + n * phi, xx, y, xy, table[group, 5, i])


@jitable_with_arrays
def probe_table(data: Fixed, s: State) -> np.ndarray:
    """Return each gene's weighted sums over lanes, as gene x 5, with kappa integrated out.

    Across lanes a gene is a line too: y = Y_ig - a_i - b_i phi_i has intercept d_g and slope lambda_g in x = b_i.
    """
    lanes = len(s.a)
    weight, offset, shared = np.empty((2, lanes)), np.empty(lanes), np.zeros((2, 3))
    for i in range(lanes):
        offset[i] = s.a[i] + s.b[i] * s.phi[i]
        for k in range(2):
            w = weight[k, i] = gene_weight(s, s.b[i], k)
            shared[k, 0] += w
            shared[k, 1] += w * s.b[i]
            shared[k, 2] += w * s.b[i] * s.b[i]
    table = np.empty((len(data.y_gene), 5))
    for g in range(len(data.y_gene)):
        k, row, b, sum_y, sum_xy = data.group[g], data.y_gene[g], s.b, 0.0, 0.0
        for i in range(lanes):
            y = weight[k, i] * (row[i] - offset[i])
            sum_y += y
            sum_xy += y * b[i]
        for j in range(3):
            table[g, j] = shared[k, j]
        table[g, 3], table[g, 4] = sum_y, sum_xy
    return table


@jitable
def probe_sums(table: np.ndarray, g: int) -> Sums:
    """Return gene g's row of `probe_table`. No conditional needs the sum of y^2."""
    return Sums(table[g, 0], table[g, 1], table[g, 2], table[g, 3], table[g, 4], 0.0)


@jitable
def negative_probe_sums(data: Fixed, s: State, n: int) -> Sums:
    """Return negative n's weighted sums over lanes: y = Y_in - a_i has intercept d_n and slope c in x = b_i."""
    total = point(0.0, 0.0, 0.0)
    for i in range(len(s.a)):
        total = add(total, point(s.b[i], data.y_neg[n, i] - s.a[i], 1.0), 1 / s.p.sigma_e_neg**2)
    return total
