"""A result's spectral parameters: their statistics, colour scales, rasters and colours."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unmix.outputs._rasters.raster import Raster
from unmix.outputs._source.legends import rgb_levels
from unmix.outputs._source.spool import Pixels
from unmix.outputs._source.spooled import SpooledResult

# From blue for the shortest wavelength to red for the longest, all about equally light.
HUES = ("#3b5bff", "#00a5f0", "#00c08b", "#7ac920", "#f2c200", "#ff8412", "#f5283c")
NOT_NAMED, SHARED = "#e4e6ea", "#b4b4b4"
_DIMMEST = 0.3  # the brightness of an absorption without depth
_PALENESS = 0.55  # how far a colour is mixed with SHARED where another mineral shares the band
_MOST_VALUES = 200_000  # from which percentiles are taken


@dataclass(frozen=True)
class ParameterSummary:
    """A parameter that has values somewhere."""

    column: int  # in the result's `parameters`
    name: str
    title: str
    count: int
    percentiles: tuple[float, float, float]  # the 5th, 50th and 95th
    shared: dict[str, int]  # how often each other mineral shares its band
    legend: list[tuple[float, str]]  # rising values with their words; the ends are the scale's
    brightness: str  # the name of the parameter, a depth, that sets its brightness; or empty
    is_depth: bool  # whether it is the `brightness` of another, and so gets no map of its own

    @property
    def span(self) -> tuple[float, float]:
        """The ends of its scale."""
        return self.legend[0][0], self.legend[-1][0]

    def summary(self) -> dict[str, Any]:
        """Return its entry in summary.json."""
        low, median, high = (float(f"{value:.6g}") for value in self.percentiles)
        return {
            "parameter": self.name,
            "title": self.title,
            "count": self.count,
            "p05": low,
            "median": median,
            "p95": high,
            "shared_with": self.shared,
        }


def format_parameter(value: float) -> str:
    """Format a wavelength to a tenth of a nanometre, and a depth or a ratio to three digits."""
    return f"{value:.1f}" if abs(value) >= 100 else f"{value:.3g}"


def shared_with(spooled: SpooledResult, column: int) -> list[str]:
    """Return the mineral that each code of `overlap` stands for, from 0 for none."""
    return [
        "",
        *filter(None, str(spooled.result["parameter_shared_with"].values[column]).split("; ")),
    ]


def parameters_at(spooled: SpooledResult, pixels: Pixels) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return `parameters` and `overlap` at `pixels`."""
    return _values_at(spooled, pixels), spooled.spool.plane("overlap", pixels, 0)


def _values_at(spooled: SpooledResult, pixels: Pixels) -> NDArray[Any]:
    values = spooled.spool.plane("parameters", pixels, np.nan)
    values[~spooled.solved(pixels)] = np.nan
    return values


def summarise_parameters(spooled: SpooledResult) -> list[ParameterSummary]:
    """Describe the parameters that have values, in the order of their table."""
    result, spool = spooled.result, spooled.spool
    if "parameters" not in result:
        return []
    size = result.sizes["parameter"]
    step = 1 + result.sizes["y"] * result.sizes["x"] // _MOST_VALUES

    def describe(block: int) -> tuple[NDArray[np.int64], list[NDArray[Any]]]:
        values, overlap = (spool.block_plane(block, name) for name in ("parameters", "overlap"))
        known = [np.flatnonzero(column) for column in np.isfinite(values).T]
        codes = [np.bincount(overlap[rows, at], minlength=256) for at, rows in enumerate(known)]
        return np.array(codes), [values[rows[::step], at] for at, rows in enumerate(known)]

    codes, samples = np.zeros((size, 256), np.int64), []
    for of_block, sampled in spool.map_blocks(describe):
        codes += of_block
        samples.append(sampled)
    names, titles, legends, brightness = (
        result[f"parameter{label}"].values.tolist()
        for label in ("", "_title", "_legend", "_brightness")
    )
    found = []
    for column in np.flatnonzero(codes.any(axis=1)).tolist():
        values = np.concatenate([sampled[column] for sampled in samples], dtype=np.float64)
        low, median, high = np.percentile(values, [5, 50, 95]).tolist()
        # Without a legend in its table, a parameter's scale runs between these percentiles.
        stops = [stop.partition(" ") for stop in legends[column].split("; ") if stop]
        ends = [(float(f"{end:.4g}"), "") for end in (low, max(high, low + 0.01 * abs(low) + 1e-3))]
        others = zip(shared_with(spooled, column), codes[column].tolist(), strict=False)
        found.append(
            ParameterSummary(
                column=column,
                name=names[column],
                title=titles[column],
                count=int(codes[column].sum()),
                percentiles=(low, median, high),
                shared={mineral: count for mineral, count in others if mineral and count},
                legend=[(float(value), words) for value, _, words in stops] or ends,
                brightness=brightness[column],
                is_depth=names[column] in brightness,
            )
        )
    return found


def parameter_rasters(
    spooled: SpooledResult, measured: list[ParameterSummary]
) -> dict[str, Raster]:
    """Return every parameter as a band, and a map for each whose absorption is ever shared."""
    if "parameters" not in spooled.result:
        return {}
    shared = [each for each in measured if each.shared and not each.is_depth]

    def read_values(rows: slice, columns: slice) -> Iterator[tuple[int, NDArray[Any]]]:
        values = _values_at(spooled, spooled.cells(rows, columns))
        yield 0, np.ascontiguousarray(np.moveaxis(values, -1, 0))

    def read_overlap(rows: slice, columns: slice) -> Iterator[tuple[int, NDArray[Any]]]:
        values, overlap = parameters_at(spooled, spooled.cells(rows, columns))
        chosen = [parameter.column for parameter in shared]
        flags = np.where(
            np.isfinite(values[..., chosen]), overlap[..., chosen] > 0, np.float32(np.nan)
        )
        yield 0, np.moveaxis(flags, -1, 0)

    raster = partial(Raster, spooled.frame, dimension="parameter")
    names = spooled.result["parameter"].values.tolist()
    rasters = {"parameters": raster(names, read_values, description="spectral parameter")}
    if shared:
        meaning = "1 where another named mineral shares the parameter's band"
        rasters["overlap"] = raster([p.name for p in shared], read_overlap, description=meaning)
    return rasters


def parameter_colors(
    parameter: ParameterSummary,
    measured: list[ParameterSummary],
    values: NDArray[Any],
    overlap: NDArray[Any],
) -> NDArray[np.uint8]:
    """Return RGB for the known `values` (pixels, parameters): hue for position, light for depth."""
    stops = np.linspace(*parameter.span, len(HUES))
    hues = np.array([rgb_levels(hue) for hue in HUES]).T
    color = np.array([np.interp(values[:, parameter.column], stops, hue) for hue in hues])
    if depth := depth_of(parameter, measured):
        light = np.nan_to_num(values[:, depth.column] / max(depth.percentiles[2], 1e-6)).clip(0, 1)
        color *= _DIMMEST + (1 - _DIMMEST) * light
    color += _PALENESS * (overlap[:, parameter.column] > 0) * (rgb_levels(SHARED)[0] - color)
    return color.T.astype(np.uint8)


def depth_of(
    parameter: ParameterSummary, measured: list[ParameterSummary]
) -> ParameterSummary | None:
    """Return the parameter that gives the brightness of another."""
    return next((each for each in measured if each.name == parameter.brightness), None)
