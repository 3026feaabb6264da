"""The validated counts, and what goes with them: the sample sheet, gene sets and lanes that are left out."""
