"""The integrals over one count's log signal and kappa."""
