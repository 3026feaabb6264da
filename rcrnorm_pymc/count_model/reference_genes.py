from rcrnorm_pymc.count_model.housekeepers import Choice, check_relative_to, choose  # noqa: D100, F401
