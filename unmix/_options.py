"""Every option of a run, once: its name, default and help, for Python and the command line.

The types are those of the command line. Python may also pass arrays, slices and numbers, as
`open_cube` and `open_library` describe. The functions in `pipeline/_api.py` spell the options out
for editors. This module is light, so that `--help` is quick.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from unmix.errors import InputError, suggestion

SWITCHES = ("shade", "one_per_material", "unit_sum")
REPEATABLE = ("library", "include", "exclude")


@dataclass(frozen=True, kw_only=True)
class MethodOptions:
    method: str = "l0bpg"
    """l0bpg, l0 (best subset), gpg, lp, fcls (not sparse) or sunsal."""
    min_abundance: float | None = None
    """Smallest fraction kept, from 0 to 1, for l0bpg and l0. Default: 0.025."""
    lam: float | None = None
    """Weight λ of the penalty, as in the method's paper. For l0bpg, in place of --min-abundance."""
    max_spectra: int | None = None
    """Most spectra in a pixel besides shade, for l0bpg and l0."""
    loss: str | None = None
    """squared (default); huber or poisson for l0bpg; cauchy for lp."""
    huber_cutoff: float | None = None
    """Misfit, in reflectance, beyond which a band counts as an outlier. Default: estimated."""
    init: str | None = None
    """The published iteration, not the exact one: abpg (l0bpg), uniform (gpg), admm (sunsal)."""
    effort: float | None = None
    """How long l0 searches, from about 0.1 to 10. Default: 1."""
    one_per_material: bool = False
    """Let l0 use at most one spectrum of each material in a pixel."""
    p: float | None = None
    """Exponent of the ball, between 0 and 1, for lp. Default: 0.5."""
    radius: float | None = None
    """Radius of the ball, for lp. Smaller is sparser. Default: from each pixel's noise."""
    penalty: str | None = None
    """Shape of the ball, for lp: lp (default), exp, log, geman or arctan."""
    unit_sum: bool | None = None
    """Make the fractions sum to one. Default: off for sunsal, on for lp."""


@dataclass(frozen=True, kw_only=True)
class LibraryOptions:
    include: list[str] | None = None
    """Keep only spectra whose name, material or category matches. May be repeated."""
    exclude: list[str] | None = None
    """Leave out spectra whose name, material or category matches. May be repeated."""
    library_scale: float | None = None
    """The library's value for a reflectance of 1, such as 100. Default: inferred."""
    library_units: str | None = None
    """Units of the library's wavelengths, nm or um. Default: as declared, else inferred."""
    class_field: str | None = None
    """The column, field or coordinate that gives each spectrum's material. Default: inferred."""
    mineral_table: str | None = None
    """Table of each mineral's group, occurrence and absorptions, in place of the bundled one."""


@dataclass(frozen=True, kw_only=True)
class CubeOptions:
    window: str | None = None
    """Rows and columns to read, counted from 0 with the end left out: 100:300,0:250."""
    mask: str | None = None
    """Raster or polygons. Pixels where it is zero, or outside them, are skipped."""
    keep_classes: str | None = None
    """The values of --mask to keep, such as 4,5,6. Default: all but zero."""
    skip: str | None = None
    """Raster or polygons. Pixels where it is not zero, or inside them, are skipped."""
    clouds: str = "auto"
    """auto skips what the product's own mask marks as cloud; off does not."""
    bad_bands: str | None = None
    """Bands to leave out, counted from 1 (1-3,104-113) or in nm (1340-1450nm)."""
    scale: float | None = None
    """The cube's value for a reflectance of 1, such as 10000. Default: declared, else inferred."""
    offset: float | None = None
    """The cube's value for a reflectance of 0, such as 1000. Default: declared, else inferred."""
    white: str | None = None
    """Scan of a white reference, by which a raw laboratory cube is divided."""
    dark: str | None = None
    """Scan of the dark current, which is first taken from the cube and from --white."""
    nodata: str | None = None
    """The value that marks no data, or none. Default: as declared, else inferred."""
    wavelengths: str | None = None
    """File with each band's centre, and optionally its FWHM."""
    sensor: str | None = None
    """A multispectral sensor whose bands the cube holds, such as sentinel-2 or landsat-8."""
    wavelength_units: str | None = None
    """Units of the cube's wavelengths, nm or um. Default: as declared, else inferred."""
    variable: str | None = None
    """The array to read from a NetCDF, Zarr or MATLAB file that holds several."""
    bbox: str | None = None
    """In place of --window: WEST,SOUTH,EAST,NORTH, in degrees or in map units."""
    lookup: str = "auto"
    """File that places a swath: a GLT, LOC or IGM. auto finds one beside the cube; off does not."""


@dataclass(frozen=True, kw_only=True)
class SceneOptions:
    range: str | None = None
    """Wavelengths to fit, in nm: 2000-2500, or several with commas. Default: all."""
    mixing: str = "linear"
    """linear, for materials side by side; hapke, for the grains of a powder, soil or rock."""
    geometry: str | None = None
    """For hapke, the angles of incidence and emission in degrees. Default: 30,0."""
    verify: str = "auto"
    """auto, on or off: name a mineral only where its absorptions show it."""
    min_confidence: float | None = None
    """Least probability, from 0 to 1, at which a verified mineral is named. Default: 0.5."""
    model: str = "auto"
    """The scene's model: auto, scene, off, an earlier run's directory, or shared for a batch."""
    fit: str = "auto"
    """features follows absorptions, not the continuum; plain is least squares; auto decides."""
    shade: bool = True
    """Add a zero spectrum, which takes up differences in brightness."""
    prune_angle: float | None = None
    """Leave out spectra within this many degrees of an earlier one."""
    select: str = "off"
    """off, auto or a number: first choose the few spectra that the scene needs."""
    smooth: str = "off"
    """off, auto or a weight in units of the noise: smooth the scene, keeping its edges."""
    uncertainty: int = 0
    """Bootstrap this many times, for each material's deviation and probability of presence."""
    seed: int = 0
    """Seed of the bootstrap."""
    parameters: str = "auto"
    """auto, off, or a table that adds to the spectral parameters, such as mica's 2200W."""
    metadata: str | None = None
    """Table that describes point spectra by name or file name: hole, depth and other columns."""


class Options(NamedTuple):
    """The options that decide a result."""

    method: MethodOptions
    library: LibraryOptions
    cube: CubeOptions
    scene: SceneOptions


_GROUPS = Options.__annotations__.values()
OPTION_NAMES = [field.name for group in _GROUPS for field in fields(group)]


def refuse_unknown(keywords: Iterable[str], known: list[str]) -> None:
    """Refuse the first of `keywords` that is not `known`."""
    for name in keywords:
        if name not in known:
            raise InputError(f"There is no option {name!r}.{suggestion(name, known)}")


def sort_options(keywords: dict[str, Any]) -> Options:
    """Sort keywords into their groups, and refuse unknown ones. None stands for the default."""
    refuse_unknown(keywords, OPTION_NAMES)
    for name in SWITCHES:
        if keywords.get(name) not in (True, False, None):
            raise InputError(f"{name} must be True or False, not {keywords[name]!r}.")
    given = {name: value for name, value in keywords.items() if value is not None}
    return Options(
        *(
            group(**{f.name: given[f.name] for f in fields(group) if f.name in given})
            for group in _GROUPS
        )
    )


def changed(*groups: Any) -> dict[str, Any]:
    """Return the options of the `groups` that differ from their defaults."""
    return {
        field.name: value
        for group in groups
        for field in fields(group)
        if (value := getattr(group, field.name)) is not None
        and not (isinstance(value, str | int | float) and value == field.default)
    }
