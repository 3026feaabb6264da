"""What is computed from the count model's draws."""
