"""How the count model is sampled. Start with `sweep`; docs/conditionals.md derives each step."""
