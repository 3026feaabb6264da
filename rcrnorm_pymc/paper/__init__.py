"""Equations (2)-(5) of Jia et al. (2019), on which every model builds."""
