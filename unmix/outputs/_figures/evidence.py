"""Why minerals were identified in a pixel: their absorptions over its own, continuum removed."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from unmix._mixing import ripple_of
from unmix._schema import is_verified, unnamed_in
from unmix._typing import Floats
from unmix.errors import InputError
from unmix.outputs._figures.draw import AS_TEXT, INK, short_label
from unmix.outputs._source.dataset import absorption_spans

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLORS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00")
_WIDEST_STEP = 4  # times the usual step between bands
_HEIGHT = 0.6  # the share of a row that its absorptions fill


def evidence_at(result: xr.Dataset, row: int, column: int) -> dict[str, Any]:
    """Return as plain lists what `draw_evidence` needs of a pixel whose spectrum `result` keeps."""
    if not is_verified(result):
        raise InputError(
            "This result has no evidence, as its names were not verified. Run with verify='on'."
        )
    sample = {"sample_y": result["row"].values[row], "sample_x": result["column"].values[column]}
    pixel = result[["abundance", "confidence", "observed"]].isel(y=row, x=column).sel(sample)
    pixel, library = pixel.compute(), result["library"].transpose("spectrum", "band").values
    fractions, groups = np.nan_to_num(pixel["abundance"].values), result["spectrum_group"].values
    named, runner_up = [], None
    for group, confidence in pixel["confidence"].to_series().sort_values(ascending=False).items():
        own = fractions * (groups == group)
        if group in unnamed_in(result) or not confidence > 0:
            continue
        if not own.any():
            runner_up = runner_up or [group, float(confidence)]
            continue
        line = {
            "group": group,
            "material": str(result["spectrum_material"].values[own.argmax()]),
            "confidence": float(confidence),
            "fraction": float(own.sum()),
            "absorptions": absorption_spans(result)[own.argmax()],
            "reference": (own @ library / own.sum()).tolist(),
        }
        named.append(line)
    return {
        "wavelength": result["wavelength"].values.tolist() if "wavelength" in result else [],
        "reflectance": (pixel["observed"].values / ripple_of(result)).tolist(),
        "named": named,
        "runner_up": runner_up,
    }


def draw_evidence(ax: "Axes", evidence: dict[str, Any]) -> None:
    """Draw a row for each named group, in which its absorptions lie over the pixel's."""
    wavelength, pixel = (np.array(evidence[key]) for key in ("wavelength", "reflectance"))
    named, labels = evidence["named"], []
    for place, line in enumerate(named):
        reference, color = np.array(line["reference"]), _COLORS[place % len(_COLORS)]
        dips = [_dips(pixel, reference, span, wavelength) for span in line["absorptions"]]
        dips = [dip for dip in dips if len(dip[0]) > 2]
        values = np.concatenate([[0], *(part for dip in dips for part in dip[1:])])
        scale, top = _HEIGHT / (np.ptp(values) or 1), values.max()
        for at, own, other in dips:
            ax.plot(at, scale * (other - top) - place, color=color, linewidth=3)
            ax.plot(at, scale * (own - top) - place, color=INK, linewidth=1)
        for at, own, other in dips[:1]:
            words = f"{max(-own[other.argmin()], 0):.1%} deep at {at[other.argmin()]:.0f} nm"
            ax.text(
                at[other.argmin()], -place - _HEIGHT - 0.05, words, ha="center", va="top", size=8
            )
        labels.append(
            f"{short_label(line['group'])} ({short_label(line['material'])})\n"
            f"confidence {line['confidence']:.2f}, fraction {line['fraction']:.0%}"
        )
    title = "Observed (black) and library (colour), without the continuum"
    if named:
        ax.set_yticks(-np.arange(len(named)) - _HEIGHT / 2, labels, **AS_TEXT)
        ax.set(ylim=(0.1 - len(named), 0.1), xmargin=0.1)
    else:
        _draw_spectrum(ax, wavelength, pixel[: len(wavelength)])
        title = "No mineral is sure enough to be named"
    if evidence["runner_up"]:
        group, confidence = evidence["runner_up"]
        title += f"\nNext likeliest: {short_label(group)}, with a confidence of {confidence:.2f}"
    ax.set_title(title, fontsize="medium", **AS_TEXT)
    ax.set_xlabel("Wavelength (nm)")


def _draw_spectrum(ax: "Axes", wavelength: Floats, reflectance: Floats) -> None:
    """Break the line where bands are left out, or it would look like an absorption there."""
    steps = np.diff(wavelength)
    gaps = 1 + np.flatnonzero(steps > _WIDEST_STEP * (np.median(steps) if len(steps) else 0))
    broken = (np.insert(values, gaps, np.nan) for values in (wavelength, reflectance))
    ax.plot(*broken, color=INK, linewidth=1)
    ax.set_ylabel("Reflectance")


def _dips(
    pixel: Floats, reference: Floats, span: list[float], wavelength: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the wavelengths in `span`, and there both spectra with their continuum removed.

    Each is divided by the line between its shoulders, less one. `reference` is then scaled to fit.
    """
    bands = (wavelength >= span[0]) & (wavelength <= span[1]) & (pixel > 0) & (reference > 0)
    at = wavelength[bands]
    if not len(at):
        return at, at, at
    own, other = (
        values[bands] / np.interp(at, at[[0, -1]], values[bands][[0, -1]]) - 1
        for values in (pixel, reference)
    )
    return at, own, other * max(float(own @ other), 0) / (other @ other or 1)
