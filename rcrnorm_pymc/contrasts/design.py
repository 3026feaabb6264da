"""A design that the lanes can estimate, in a basis that does not depend on how its columns are coded."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from rcrnorm_pymc.data.counts import Counts, as_labels
from rcrnorm_pymc.errors import InputError, WarningMessage, listed
from rcrnorm_pymc.formulas.matrix import DesignMatrix
from rcrnorm_pymc.formulas.text import columns_of

MOST_DENSE_GROUPS = 20  # A column with more groups is absorbed, which is quicker and gives the same fit.


class Block(NamedTuple):
    """Columns of the sample sheet that interactions join, and the `positions` of their terms in the design matrix."""

    columns: list[str]
    positions: list[int]


class Design(NamedTuple):
    """A formula's design.

    Attributes
    ----------
    coded
        The formula's own columns, and the sample sheet behind them.
    basis
        Lane x column. It spans the same space, with uncorrelated columns that have a mean of 0 and an SD of 1.
    to_coded
        The matrix that turns effects of the basis into effects of the formula's own columns.
    membership
        Patient x lane: 1 where the lane is the patient's. It has no rows if the lanes are independent.
    absorbed
        Group x lane, likewise, for a column with many groups. The intercept and the first columns of the basis span
        them. It has no rows if there is no such column.
    """

    coded: DesignMatrix
    basis: np.ndarray
    to_coded: np.ndarray
    membership: sparse.csr_array
    warnings: list[WarningMessage]
    absorbed: sparse.csr_array

    @property
    def blocks(self) -> list[Block]:
        """The parts of the design that are added to each other."""
        blocks: list[Block] = []
        for row in self.coded.spec.structure[1:]:
            new = Block(columns_of(row.term), list(self.coded.matrix.columns.get_indexer(row.columns)))
            for old in [block for block in blocks if set(block.columns) & set(new.columns)]:
                blocks.remove(old)
                new = Block(list(dict.fromkeys(old.columns + new.columns)), old.positions + new.positions)
            blocks.append(new)
        return blocks

    @property
    def lone_lanes(self) -> pd.Index:
        """The lanes that have a coefficient to themselves, as an unpaired patient's lane has."""
        leverage = (1 + (self.basis**2).sum(axis=1)) / len(self.basis)
        return self.coded.matrix.index[leverage > 1 - 1e-8]

    def lane_weights(self, weights: np.ndarray) -> np.ndarray:
        """Return each lane's weight in the least-squares estimate of a combination of the formula's coefficients."""
        return weights @ self.to_coded @ self.basis.T / len(self.basis)


def make_design(data: Counts, coded: DesignMatrix) -> Design:
    """Return the design, or refuse one that the lanes cannot estimate."""
    lanes, size = coded.matrix.shape
    if lanes < size + 3:
        raise InputError(f"{lanes} lanes are too few for {size + 1} coefficients. Shorten the formula.")
    if len(coded.sheet.columns) == 1 and coded.levels:
        _refuse_groups_of_one(coded.sheet.iloc[:, 0])
    centred = (coded.matrix - coded.matrix.mean()).to_numpy()
    u, singular, vt = np.linalg.svd(centred / centred.std(axis=0), full_matrices=False)
    if singular[-1] < 1e-8 * singular[0]:
        raise InputError(
            "The design is confounded: the lanes cannot tell apart the effects of "
            f"{listed(coded.matrix.columns[abs(vt[-1]) > 1e-6])}. Take one of them out of the formula. If each patient "
            "belongs to one group, write the patient as (1 | patient)."
        )
    to_coded = np.sqrt(lanes) * vt.T / singular / centred.std(axis=0)[:, None]
    membership, warnings = _patients(data, coded.repeated, u), list(coded.warnings)
    if coded.repeated is not None and not membership.shape[0]:
        text = f"No two lanes have the same {coded.repeated}, so (1 | {coded.repeated}) changes nothing."
        warnings.append(WarningMessage(text, "no_repeats"))
    return _absorbing(Design(coded, np.sqrt(lanes) * u, to_coded, membership, warnings, sparse.csr_array((0, lanes))))


def _absorbing(design: Design) -> Design:
    """Return the design with its basis turned so that it starts with the groups of a large column, if it has one."""
    block, coded = max(design.blocks, key=lambda block: len(block.positions)), design.coded
    group, names = pd.factorize(coded.sheet[block.columns[0]])
    has_effect_for_each = len(block.columns) == 1 and len(block.positions) == len(names) - 1
    if len(names) <= MOST_DENSE_GROUPS or not has_effect_for_each or design.membership.shape[0]:
        return design
    absorbed = _membership(group)
    rotation = np.linalg.svd(absorbed @ design.basis)[2].T
    return design._replace(basis=design.basis @ rotation, to_coded=design.to_coded @ rotation, absorbed=absorbed)


def _membership(group: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))


def _refuse_groups_of_one(groups: pd.Series) -> None:
    """Refuse these in a formula of one column. Beside other columns they may be patients who lack their second lane."""
    if len(alone := groups[~groups.duplicated(keep=False)]):
        raise InputError(
            f"The group {listed(alone)} of {groups.name} has only one lane ({listed(alone.index)}), so its effect "
            "cannot be told from noise. Merge it with another group, or leave the lane out."
        )


def _patients(data: Counts, name: str | None, basis: np.ndarray) -> sparse.csr_array:
    """Return the membership of the patients. A lane with an empty cell is a patient of its own."""
    lanes = np.arange(len(data.lanes))
    patient = lanes if name is None else pd.factorize(as_labels(data.column(name)))[0]
    patient = np.unique(np.where(patient < 0, len(lanes) + lanes, patient), return_inverse=True)[1]
    if patient.max() + 1 == len(lanes):
        return sparse.csr_array((0, len(lanes)))
    membership = _membership(patient)
    if np.linalg.matrix_rank(np.column_stack([basis, membership.T.toarray()]), 1e-8) == len(basis.T) + 1:
        raise InputError(
            f"The formula's other terms already tell every {name} apart, so there is no variation left for "
            f"(1 | {name}). Take {name} out of the other terms, or give each group more than one {name}."
        )
    return membership
