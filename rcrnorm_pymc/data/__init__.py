"""The validated counts, and what can be learned from them without sampling."""
