"""Words and numbers as the pictures and the report print them."""

from pathlib import PureWindowsPath
from typing import Any


def scene_name(summary: dict[str, Any]) -> str:
    """Return the cube's file name, wherever the run was made."""
    return PureWindowsPath(str(summary["source"] or "")).name or "Scene"


def scene_facts(summary: dict[str, Any]) -> list[str]:
    """Return the few facts that tell one run from another."""
    scene, bands = summary["scene"], summary["bands"]
    span = bands["wavelengths_nm"]
    facts = [
        f"{scene['rows']:,} spectra"
        if summary["kind"] == "samples"
        else f"{scene['rows']:,} × {scene['columns']:,} pixels",
        f"{bands['count']:,} bands" + (f", {min(span):.0f}–{max(span):.0f} nm" if span else ""),
        f"{summary['library']['spectra']:,} library spectra",
    ]
    method = summary["settings"].get("method")
    facts += [f"method {method}"] if method else []
    return facts + ["Hapke mixing"] * (summary["settings"].get("mixing") == "hapke")


def percent(share: float) -> str:
    """Format a share so that a trace does not pass for nothing."""
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def area(square_metres: float, largest: float) -> str:
    """Format an area in the unit that suits the `largest` in its column."""
    unit, size = ("km²", 1e6) if largest >= 1e6 else ("m²", 1)
    decimals = 0 if largest / size >= 1000 else 2
    value, least = square_metres / size, 10**-decimals
    return f"<{least:g} {unit}" if value < least / 2 else f"{value:,.{decimals}f} {unit}"
