"""The decisions that a reader must make, one in each module.

A header or a position only proposes a reading, and the content must confirm it. Where the readings that are left
would give different results, the file is refused and they are named.

==================  ===================================================================================
`tab`               Which tab of a workbook, object of an R file, or file of a folder holds the counts?
`header`            Which line names the columns, in a table of counts and in a sample sheet?
`blocks`            Are there several tables, above or beside each other, and how do their rows match?
`lanes`             Which columns are lanes?
`genes`             Which rows are probes?
`classes`           What is each probe, if its class has an unusual name?
`count_column`      Which column of a long table holds the raw counts?
`key`               Which column of a sample sheet names the lanes?
==================  ===================================================================================

`evidence` holds the tests of content that they share.
"""
