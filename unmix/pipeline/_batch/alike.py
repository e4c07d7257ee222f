"""Keep a campaign from mixing maps that were made differently, without a word."""

import logging
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from unmix._version import __version__
from unmix.errors import InputError
from unmix.outputs import read_summary, unlike
from unmix.parsing import name_some

_log = logging.getLogger("unmix")


def refuse_other_release(folder: Path) -> None:
    """Refuse to skip a scene whose inputs and settings are the same, but not its release."""
    release = read_summary(folder)["versions"].get("unmix", "unknown")
    if release != __version__:
        raise InputError(
            f"{folder} was made by unmix {release}, and this is {__version__}, whose maps may "
            "differ. Add --overwrite to solve it again, or name another directory with -o."
        )


def warn_of_differences(folders: list[Path]) -> None:
    """Compare all the finished scenes of a campaign, those of earlier batches too."""
    summaries = {}
    for folder in folders:
        with suppress(OSError, ValueError):  # it failed, or was removed
            summaries[folder.name] = read_summary(folder)
    for sentence in unlike(summaries):
        _log.warning("%s Do not compare or join their maps before they are solved alike.", sentence)
    on_grid = defaultdict(list)
    for name, summary in summaries.items():
        learns = summary["settings"].get("model", "auto") in ("auto", "scene")
        if summary["grid"] and "groups" in summary and learns:
            on_grid[str(summary["grid"])].append(name)
    if dates := [name for names in on_grid.values() if len(names) > 1 for name in names]:
        _log.warning(
            "Some scenes cover the same ground (%s), but each has learnt its own model, so their "
            "maps can differ where the ground does not. To map change, add --model shared.",
            name_some(dates),
        )
