"""What only the two models of log counts have: `paper` and `anchored`."""
