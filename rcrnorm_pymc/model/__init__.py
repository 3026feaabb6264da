"""What all models share: their blocks, how those are put together, and the way from draws to expression."""
