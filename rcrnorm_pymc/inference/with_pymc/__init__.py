"""All that needs PyMC: the models as graphs, NUTS, extensions and predictions."""
