"""What is learnt from a scene, as plain data that can be kept, looked at and given to a run."""

import hashlib
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import xarray as xr

from unmix._paths import PathLike, replacing, user_path
from unmix._schema import MODEL_PREFIX, MODEL_VERSION, model_lines
from unmix._typing import Floats, Indices, Mask
from unmix.errors import InputError

_ALONG_BAND = ("noise", "ripple")
_ALONG_BOTH = ("spectra", "references")
_LABELS = ("spectrum", "material", "group")
_OF_LINES = ("presence", "l1", "main_from", "main_to", "pedestal", "usual_fraction")
_NUMBERS = ("brightness", "usual_misfit", "misfit_limit", "rough_misfit", "iron_baseline")
_LISTED = 0.5


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SceneModel:
    """What unmix has learnt from a scene: its noise and ripple, its groups, and their spectra.

    `unmix.fit_scene` makes one, and `model=` takes it. Given a model, a pixel's result depends on
    that pixel alone, so tiles that share one have no seams. A model of unrelated spectra holds
    nothing, and has each judged alone.

    Attributes
    ----------
    wavelength, noise, ripple
        Along the bands: their centres in nm, the deviation of their noise in reflectance, and the
        factor by which every pixel is divided.
    groups
        The groups that are likely to be in the scene, with that probability.
    """

    wavelength: Floats
    noise: Floats
    ripple: Floats
    brightness: float
    is_scene: bool = True
    # A line for each of the scene's spectra. Those of unlikely groups compete in the fit.
    spectrum: tuple[str, ...] = ()  # the library's best match, or "" if it may not be named
    material: tuple[str, ...] = ()
    group: tuple[str, ...] = ()
    spectra: Floats
    references: Floats  # the mean of the library's spectra from which each was learnt
    presence: Floats  # the probability that its group is in the scene
    l1: Floats
    main_from: Floats  # nm: its main absorption
    main_to: Floats
    pedestal: Floats  # the fraction that most of the scene has at least
    usual_fraction: Floats  # what it seldom exceeds
    usual_misfit: float = 0.0  # of a typical pixel, over what its errors lead one to expect
    misfit_limit: float = 0.0  # that it seldom exceeds
    rough_misfit: float = 1.0  # of a typical pixel by its named groups, over its brightness
    iron_baseline: float = 0.0  # the depth of the 900 nm band that shows no iron oxide

    @classmethod
    def blank(cls, wavelength: Floats, noise: Floats, brightness: float) -> "SceneModel":
        """Return the model of a scene that has no ripple and no spectra."""
        arrays: dict[str, Any] = dict.fromkeys(_OF_LINES, np.empty(0))
        arrays |= dict.fromkeys(_ALONG_BOTH, np.empty((0, len(wavelength))))
        ripple = np.ones(len(wavelength))
        return cls(
            wavelength=wavelength, noise=noise, ripple=ripple, brightness=brightness, **arrays
        )

    @property
    def groups(self) -> dict[str, float]:
        """The groups that are likely to be in the scene, with that probability, likeliest first."""
        lines = zip(self.presence.tolist(), self.group, self.spectrum, strict=True)
        return {group: p for p, group, name in sorted(lines, reverse=True) if name and p >= _LISTED}

    def __repr__(self) -> str:
        bands = (
            f"{len(self.wavelength)} bands, {self.wavelength[0]:.0f}-{self.wavelength[-1]:.0f} nm"
        )
        if not self.is_scene:
            return f"<SceneModel on {bands}: each spectrum is judged alone>"
        lines = [f"<SceneModel on {bands}>"]
        lines.append(f"Noise {np.median(self.noise):.4f}, ripple {np.std(self.ripple):.1%}")
        for group, presence in self.groups.items():
            members = (m for m, of in zip(self.material, self.group, strict=True) if of == group)
            lines.append(
                f"  {group} ({', '.join(members)}): present with probability {presence:.2f}"
            )
        return "\n".join(lines if self.groups else [*lines, "  No group is widespread."])

    def save(self, path: PathLike) -> None:
        """Write the model as a NetCDF file, which `model=` and --model take."""
        with replacing(user_path(path)) as temporary:
            stored = to_dataset(self).assign_coords(wavelength=("band", self.wavelength))
            stored.to_netcdf(temporary, engine="h5netcdf")


def on_bands(model: SceneModel, bands: Mask | Indices) -> SceneModel:
    """Return `model` on some of its bands."""
    names = ("wavelength", *_ALONG_BAND, *_ALONG_BOTH)
    return replace(model, **{name: getattr(model, name)[..., bands] for name in names})


def to_dataset(model: SceneModel) -> xr.Dataset:
    """Return `model` as a result holds it beside its `wavelength`. Small parts are attributes."""
    stored = xr.Dataset({name: ("band", getattr(model, name)) for name in _ALONG_BAND})
    attrs: dict[str, Any] = {
        "version": MODEL_VERSION,
        "kind": "scene" if model.is_scene else "alone",
    }
    attrs |= {name: float(getattr(model, name)) for name in _NUMBERS}
    if model.is_scene:
        stored = stored.assign(
            {name: (("line", "band"), getattr(model, name)) for name in _ALONG_BOTH}
        )
        stored.coords["line"] = np.arange(len(model.group))
        attrs |= {
            name: np.asarray(getattr(model, name)).tolist() for name in (*_LABELS, *_OF_LINES)
        }
    stored = stored.rename({name: f"{MODEL_PREFIX}{name}" for name in stored.variables})
    return stored.assign_attrs({MODEL_PREFIX + name: value for name, value in attrs.items()})


def from_dataset(stored: xr.Dataset, name: str) -> SceneModel:
    """Return the model within a result, or within a file that `SceneModel.save` wrote."""
    if "model_version" not in stored.attrs:
        raise InputError(
            f"{name} holds no scene model: its minerals were not identified, or an unmix before "
            "0.3 made it. Run that scene again with a library of minerals, or leave --model out."
        )
    if stored.attrs["model_version"] > MODEL_VERSION:
        raise InputError(f"{name} holds the scene model of a later unmix. Upgrade unmix to use it.")
    try:
        is_scene = stored.attrs["model_kind"] == "scene"
        arrays = (*_ALONG_BAND, *_ALONG_BOTH * is_scene)
        values: dict[str, Any] = {key: stored[MODEL_PREFIX + key].values for key in arrays}
        values |= {key: float(stored.attrs[MODEL_PREFIX + key]) for key in _NUMBERS}
        values |= {key: np.array(model_lines(stored, key)) for key in _OF_LINES * is_scene}
        values |= {key: tuple(model_lines(stored, key)) for key in _LABELS * is_scene}
        wavelength = stored["wavelength"].values.astype(np.float64)
    except KeyError as error:
        raise InputError(
            f"The scene model in {name} is not whole. Give the whole result."
        ) from error
    blank = SceneModel.blank(wavelength, values["noise"], values["brightness"])
    return replace(blank, is_scene=is_scene, **values)


def digest_of(model: SceneModel) -> str:
    """Return a hash that is equal for equal models."""
    parts = (np.asarray(getattr(model, field.name)).tobytes() for field in fields(model))
    return hashlib.sha256(b"".join(parts)).hexdigest()[:12]
