"""What the control probes say about each lane: its line, its background, and whether it can be used."""
