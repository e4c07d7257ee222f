"""Where unmix keeps its data and its cache, and how it finds and replaces a file."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from platformdirs import user_cache_path

from unmix.errors import InputError

PathLike = str | os.PathLike[str]

# `Path` makes one slash of the two. A password may hold a slash, but does not look like a port.
URL = re.compile(
    r"(?P<scheme>[a-z][a-z0-9+.-]+(?=://)|https?|s3a?|gs|gcs|az|abfss?|s?ftp)://?"
    r"(?:(?P<login>[^/?#]*|[^/:@\[]+:(?!\d+(?:[/?#]|$)).*?)@)?"
    r"(?P<host>[^/?#]*)(?P<path>[^?#]*)(?:\?(?P<query>[^#]*))?.*",
    re.IGNORECASE | re.DOTALL,
)


def is_url(given: object) -> bool:
    """Tell whether `given` is a URL, of whatever kind."""
    return isinstance(given, str | os.PathLike) and bool(URL.match(os.fspath(given)))


def shown(given: PathLike) -> str:
    """Return a path as it was given, and a URL without its login and query, which are secrets."""
    url = URL.match(name := os.fspath(given))
    return f"{url['scheme'].lower()}://{url['host']}{url['path']}" if url else name


def without_secrets(text: str) -> str:
    """Return a message with each URL in it as `shown`."""
    return re.sub(r"(?i)\b(https?|s3):/\S*[^\s.,:;'\")\]]", lambda url: shown(url[0]), text)


def user_path(path: PathLike) -> Path:
    """Return a local `path`, with a leading ~ as the home folder, as a shell would have done."""
    if is_url(path):
        raise InputError(
            f"{shown(path)} is a URL, where a local path is needed. Results are written to a disk, "
            "and opened from one: name a place there, and copy them to or from the cloud yourself."
        )
    return Path(os.path.expanduser(path))  # noqa: PTH111 (this one never raises)


def for_file_system(name: str) -> str:
    """Return a name that the locale may be unable to spell, as ASCII is: disks hold it as UTF-8."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        return os.fsdecode(name.encode(errors="surrogateescape"))
    return name


def legible(name: PathLike) -> str:
    """The way back from `for_file_system`, for what takes only UTF-8, as GDAL does."""
    return os.fspath(name).encode(errors="surrogateescape").decode(errors="replace")


def bundled_file(name: str) -> Path:
    """Return a file of `libraries`, which a wheel holds in the package and a checkout beside it."""
    package = Path(__file__).resolve().parent
    installed = package / "libraries"
    return (installed if installed.is_dir() else package.parent / "libraries") / name


def cache_folder() -> Path:
    """Return the folder for downloads, parsed libraries and compiled code."""
    chosen = os.environ.get("UNMIX_CACHE_DIR")
    return user_path(chosen) if chosen else user_cache_path("unmix", appauthor=False)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` if all goes well, and vanishes if not."""
    temporary = path.with_name(f".{os.urandom(6).hex()}.part")
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
