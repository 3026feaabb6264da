"""The decisions that a reader must make, one in each module.

A header or a position only proposes a reading, and the content must confirm it. Where it cannot, the file is refused,
and the message names the argument that settles the matter.

==================  ===================================================================================
`tab`               Which tab of a workbook, object of an R file, or file of a folder holds the counts?
`labels`            Which line of a table is its header, and which columns say what each row is?
`blocks`            Are there several tables, above or beside each other, and how do their rows match?
`lanes`             Which columns are lanes?
`genes`             Which rows are probes?
`bare`              Is a table without controls one of counts, with its genes in rows?
`classes`           What is each probe, if its class has an unusual name or none?
`count_column`      Which column of a long table holds the raw counts?
`key`               Which column of a sample sheet names the lanes?
`header`            Which line of a sample sheet is its header?
==================  ===================================================================================

`evidence` holds the tests of content that they share.
"""

from typing import NamedTuple


class Given(NamedTuple):
    """The decisions that the user has made, as the arguments of `read` give them."""

    tab: str | None = None
    gene_column: str | None = None
    lanes: tuple[str, ...] | None = None
