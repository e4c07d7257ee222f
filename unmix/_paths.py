"""Where unmix keeps its data and its cache, and how it finds and replaces a file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from platformdirs import user_cache_path

PathLike = str | os.PathLike[str]


def user_path(path: PathLike) -> Path:
    """Return `path` with a leading ~ as the home folder, which only a shell would have done."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 (this one never raises)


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
