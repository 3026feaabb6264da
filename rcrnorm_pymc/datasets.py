"""The paper's data."""

import os
from pathlib import Path

import pooch

from rcrnorm_pymc.data.counts import Counts
from rcrnorm_pymc.errors import InputError
from rcrnorm_pymc.io.reading import read

__all__ = ["lung_ffpe"]

URL = "https://raw.githubusercontent.com/cran/RCRnorm/f6a4e395c63791bae8144a25dc00e2acc3fea32a/data/FFPE_dat.RData"
SHA256 = "f4afaee54c9751f9fceb021c6d5801c6cac8c13ab3d483f1dc74d16e421a2bcf"
NAME = "FFPE_dat.RData"


def lung_ffpe() -> Counts:
    """Return the paper's 28 FFPE lung tumours (Xie et al. 2017, from the R package RCRnorm, GPL-2+).

    The file is taken from ``$RCRNORM_DATA/lung`` or ``$RCRNORM_DATA`` if it is there. Otherwise it is downloaded
    once into the user's cache.

    Raises
    ------
    InputError
        If it cannot be downloaded, with what to fetch and where to put it.
    """
    root = os.environ.get("RCRNORM_DATA")
    for path in (Path(root, "lung", NAME), Path(root, NAME)) if root else ():
        if path.is_file():
            if pooch.file_hash(str(path)) != SHA256:
                raise InputError(f"{path}: the checksum is not that of the paper's data. Replace it with {URL}")
            return read(path)
    cache = Path(pooch.os_cache("rcrnorm_pymc"))
    try:
        return read(pooch.retrieve(URL, f"sha256:{SHA256}", NAME, cache))
    except (OSError, ValueError) as error:
        raise InputError(
            f"The lung data could not be downloaded ({type(error).__name__}). Fetch {URL} and save it as "
            f"{cache / NAME}, or put it in a folder and set RCRNORM_DATA to that folder."
        ) from error
