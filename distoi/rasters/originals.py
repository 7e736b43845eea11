"""The paper's three images. Their licence keeps them out of this package, so they are fetched."""

import hashlib
import os
from pathlib import Path

from distoi.support.errors import InputError

SOURCE = "https://raw.githubusercontent.com/basp-group/co-oi/8294a2f6029259f17e41a52efb7645b4a09ee1ff/Data/"
FOLDER_VARIABLE = "DISTOI_IMAGES"

ORIGINALS = {
    "paper_eta_carinae": (
        "eta-carinae_16x16.mat",
        "b46107c6482b251872cd17e185d4b517f7c3de94de331e8dd98f658017f23838",
    ),
    "paper_rapid_rotator": (
        "rapid-rotator_16x16.mat",
        "31837fd51693a46c6552d8ee1a10a20a77605a78859545f24cc0725fa007c978",
    ),
    "paper_m51": ("m51_16x16.mat", "f209831f06e88cbf2bcc356407f9b5858e1e4cc6b8e9b253e796aa7783d02391"),
}


def locate_original(name: str) -> Path:
    """The checked file, from the user's folder, else the cache, else the authors' repository."""
    import pooch

    file, checksum = ORIGINALS[name]
    folder = Path(os.environ.get(FOLDER_VARIABLE) or pooch.os_cache("distoi")).expanduser()
    path = folder / file
    if path.is_file():
        if hashlib.sha256(path.read_bytes()).hexdigest() != checksum:
            raise InputError(f"{path}: its checksum is not the paper's image's. Replace it with {SOURCE}{file}")
        return path
    try:
        pooch.retrieve(SOURCE + file, checksum, file, folder, downloader=pooch.HTTPDownloader(timeout=15))
    except (OSError, ValueError) as error:
        raise InputError(
            f"'{name}' could not be fetched ({type(error).__name__}). Download {SOURCE}{file} and put it in "
            f"{folder}, or set {FOLDER_VARIABLE} to a folder that holds it."
        ) from None
    return path
