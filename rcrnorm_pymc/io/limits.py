"""Limits on input, far above any real study, so that a wrong or hostile file is refused quickly."""

from rcrnorm_pymc.errors import InputError

LIMITS = {
    "lanes": 50_000,
    "probes": 20_000,
    "rows": 2_000_000,
    "counts": 50_000_000,
    "columns in a sample sheet": 2_000,
    "gene sets": 50_000,
    "members of gene sets": 5_000_000,
    "characters of YAML or JSON": 5_000_000,
    "files": 200_000,
    "bytes, unpacked": 2**30,
    "archives within each other": 4,
}


def check_limit(what: str, amount: int, source: str) -> None:
    """Refuse if `amount` is beyond the limit on `what`."""
    if amount > LIMITS[what]:
        raise InputError(
            f"{source}: more than {LIMITS[what]:,} {what}, which is the limit. Is this the right file? If so, split it."
        )
