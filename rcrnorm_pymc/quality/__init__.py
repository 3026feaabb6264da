"""Quality control of lanes and genes, and how the lanes resemble each other."""
