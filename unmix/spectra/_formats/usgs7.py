"""The whole of splib07a, fetched from the USGS once and kept in the user's cache."""

import logging

from unmix._paths import cache_folder
from unmix.errors import InputError
from unmix.spectra._formats.splib import read_splib_zip
from unmix.spectra._reading import Reading

_NAME = "ASCIIdata_splib07a.zip"
ADDRESS = f"https://www.sciencebase.gov/catalog/file/get/586e8c88e4b0f5ce109fccae?name={_NAME}"
CHECKSUM = "md5:bfe74068d85811e52e5e07d017720a17"
_PATIENCE = 30  # seconds


def read_usgs7() -> Reading:
    path = cache_folder() / _NAME
    if not path.is_file():
        _fetch()
    try:
        return read_splib_zip(path)
    except InputError as error:
        raise InputError(f"{error.args[0]} Delete it, and it will be fetched again.") from error


def _fetch() -> None:
    import pooch

    logging.getLogger("unmix").info("Fetching the USGS library (22 MB) into %s.", cache_folder())
    chatter = pooch.get_logger()
    was_disabled, chatter.disabled = chatter.disabled, True
    try:
        # pooch downloads to a temporary name, and keeps the file only if its checksum is right.
        downloader = pooch.HTTPDownloader(timeout=_PATIENCE)
        pooch.retrieve(ADDRESS, CHECKSUM, fname=_NAME, path=cache_folder(), downloader=downloader)
    except (OSError, ValueError) as error:
        raise InputError(
            f"usgs7 could not be fetched: {_cause(error)}. Download {ADDRESS} in a browser, and "
            f"pass the zip with --library {_NAME}."
        ) from error
    finally:
        chatter.disabled = was_disabled


def _cause(error: OSError | ValueError) -> str:
    if not isinstance(error, OSError):
        return "the download does not have the expected checksum"
    if (response := getattr(error, "response", None)) is not None:
        return f"the server refused (HTTP {response.status_code})"
    if hasattr(error, "request"):
        return "the server cannot be reached, or the connection broke"
    return f"{cache_folder()} cannot be written (UNMIX_CACHE_DIR moves the cache)"
