import io
from functools import partial

import numpy as np
import pytest
from affine import Affine
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.crs import CRS

from tests.outputs.synthetic import AWKWARD, DEGREES, ROTATED, UTM, make_result, verified
from unmix import plot
from unmix._grid import Grid
from unmix.errors import InputError

DOLLARS = r"$\frac{a$"
RESULT = make_result(names=(*AWKWARD[:3], "_hidden", DOLLARS), step=2)
SOLVED = RESULT["status"].values != 1


@pytest.fixture
def ax():
    """Axes that must be drawable afterwards, which a name read as mathematics would prevent."""
    figure = Figure(dpi=30)
    yield figure.subplots()
    figure.savefig(io.BytesIO(), format="raw")


@pytest.mark.parametrize(
    ("draw", "arguments", "stored"),
    [
        (plot.abundance, [DOLLARS], RESULT["material_abundance"].sel(material=DOLLARS)),
        (plot.abundance, ["Absent"], RESULT["material_abundance"].sel(material="Absent")),
        (plot.sparsity_map, [], RESULT["n_active"]),
        (plot.fit_error, [], RESULT["rmse"]),
    ],
)
def test_maps_hold_the_stored_values(ax, draw, arguments, stored):
    assert draw(RESULT, *arguments, ax=ax) is ax
    assert_array_equal(ax.images[0].get_array().filled(np.nan), stored.where(SOLVED))
    assert ax.images[0].colorbar is not None


def test_dominant_colours_match_the_legend(ax):
    legend = plot.dominant(RESULT, ax=ax).get_legend()
    labels = [text.get_text().split("  ")[0] for text in legend.get_texts()]
    colors = dict(zip(labels, legend.get_patches(), strict=True))
    leaders = RESULT["material"].values[RESULT["material_abundance"].values[SOLVED, :-1].argmax(1)]
    image = np.asarray(ax.images[0].get_array())
    assert_allclose(image[SOLVED] / 255, [colors[name].get_facecolor() for name in leaders])
    assert labels[-1] == "No data"
    assert not image[~SOLVED].any()


def test_vegetation_is_green(ax):
    category = np.where(RESULT["spectrum_material"] == DOLLARS, "vegetation", "mineral")
    legend = plot.dominant(RESULT.assign_coords(category=("spectrum", category)), ax=ax).legend_
    assert legend.get_texts()[0].get_text().startswith(DOLLARS)
    red, green, blue, _ = legend.get_patches()[0].get_facecolor()
    assert green > 2 * max(red, blue)


def test_false_colour_is_called_so(ax):
    assert plot.true_color(RESULT, ax=ax).get_title() == "True colour (640, 550, 470 nm)"
    assert_array_equal(ax.images[0].get_array()[..., 3] > 0, SOLVED)
    infrared = RESULT.assign_coords(channel_wavelength=("channel", [2300, 2200, 2100]))
    assert plot.true_color(infrared, ax=ax).get_title().startswith("False colour")


def test_histogram(ax):
    heights = [bar.get_height() for bar in plot.sparsity_histogram(RESULT, ax=ax).patches]
    assert_array_equal(heights, np.bincount(RESULT["n_active"].values[SOLVED]))


def test_residual_of_a_window_is_broken_at_a_gap(ax):
    wavelength = RESULT["wavelength"].values + 500 * (np.arange(24) >= 10)
    window = RESULT.assign_coords(wavelength=("band", wavelength)).isel(y=slice(3, None))
    fitted = RESULT["abundance"].values[4::2, ::2] @ RESULT["library"].values
    residual = RESULT["observed"].values[2:] - fitted
    expected = np.sqrt(np.nanmean(residual**2, axis=(0, 1)))
    drawn = plot.residual(window, ax=ax).lines[0].get_ydata()
    assert_allclose(drawn, np.insert(expected, 10, np.nan), rtol=1e-4)


def test_pixel_shows_the_nearest_kept_spectrum(ax):
    observed, fitted = plot.pixel(RESULT, 19, 12, ax=ax).lines
    assert ax.get_title() == "Row 18, column 12"
    assert_array_equal(observed.get_ydata(), RESULT["observed"][9, 6])
    assert_allclose(fitted.get_ydata(), observed.get_ydata(), atol=0.02)
    assert "Shade 30.0%" in ax.get_legend().get_title().get_text()


def test_mistakes_are_named(ax):
    with pytest.raises(InputError, match="Did you mean 'Absent'"):
        plot.abundance(RESULT, "absnt", ax=ax)
    with pytest.raises(InputError, match="20 rows and 30 columns"):
        plot.pixel(RESULT, 20, 0, ax=ax)


def test_spectra_are_drawn_from_a_masked_result(ax):
    masked = RESULT.where(RESULT["row"] > 0)
    for draw in (plot.residual, partial(plot.pixel, row=2, column=2)):
        assert all(
            len(line.get_xdata()) >= RESULT.sizes["band"] for line in draw(masked, ax=ax).lines
        )
    expected = plot.pixel(RESULT, 2, 2, ax=ax).lines[-1].get_ydata()
    assert_allclose(plot.pixel(masked, 2, 2, ax=ax).lines[-1].get_ydata(), expected)
    assert np.isnan(plot.pixel(masked, 0, 2, ax=ax).lines[-1].get_ydata()).all()


@pytest.mark.parametrize("grid", [UTM, ROTATED, DEGREES])
def test_a_pixel_is_drawn_at_its_coordinates(grid):
    result, figure = make_result(grid=grid), Figure(dpi=60)
    result["rmse"][14, 22] = 1
    ax = plot.fit_error(result, ax=figure.subplots(), map_units=True)
    (canvas := FigureCanvasAgg(figure)).draw()
    x, y = ax.transData.transform(grid.transform * (22.5, 14.5))
    drawn = np.asarray(canvas.buffer_rgba())[::-1][int(y), int(x)]
    assert_array_equal(drawn, ax.images[0].to_rgba(np.array([1.0]), bytes=True)[0])
    assert ax.get_xlabel() == ("Longitude (°)" if grid is DEGREES else "Easting (m)")
    assert plot.fit_error(result, ax=Figure().subplots()).get_xlim() == (-0.5, 29.5)


def test_axes_that_count_pixels_show_the_grids_coordinates(ax):
    plot.fit_error(make_result(grid=UTM), ax=ax)
    for place, axis in enumerate((ax.xaxis, ax.yaxis)):
        expected = (UTM.transform * (2 * [axis.get_ticklocs() + 0.5]))[place]
        assert_allclose([float(text.get_text()) for text in axis.get_ticklabels()], expected)
        assert not (expected.round(6) % 50).any()


@pytest.mark.parametrize(("map_units", "length"), [(True, 400), (False, 400 / 60)])
def test_the_scale_bar_is_true_where_the_projection_is_not(ax, map_units, length):
    grid = Grid(CRS.from_epsg(3857).to_wkt(), Affine(60, 0, 0, 0, -60, 8_399_738))  # 60° N
    (bar,) = plot.true_color(make_result(grid=grid), ax=ax, map_units=map_units).artists
    assert bar.txt_label.get_text() == "200 m"
    assert bar.size_bar.get_children()[0].get_width() == pytest.approx(length, rel=0.005)


def test_the_class_maps(ax):
    result = verified(make_result(names=("Kaolin", "Talc", "Iron oxide", "-")))
    for iron, name in ((False, "Kaolin"), (True, "Iron oxide")):
        texts = plot.classes(result, iron=iron, ax=ax).get_legend().get_texts()
        assert [text.get_text().split("  ")[0] for text in texts] == [name, "Unassigned", "No data"]
    with pytest.raises(InputError, match="only where names are verified"):
        plot.classes(RESULT, iron=True, ax=ax)
