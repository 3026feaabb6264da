"""Where counts come from and results go."""
