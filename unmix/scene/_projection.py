"""Multiply many pixels by a narrow or a triangular matrix, reading each pixel once.

BLAS first copies its operands into a layout of its own, which for so few columns takes longer than
the product. Here every pixel also goes through the same sums, wherever in a block it lies.
"""

import numpy as np

from unmix._jit import LANES_64, aligned_zeros, kernel, load, save, total, zeros_like
from unmix._typing import Floats


def project(pixels: Floats, matrix: Floats) -> Floats:
    """Return `pixels @ matrix`, for (pixels, bands) and (bands, a few columns)."""
    return project_with_power(pixels, matrix, matrix[:, :0])[0]


def project_with_power(pixels: Floats, matrix: Floats, triangle: Floats) -> tuple[Floats, Floats]:
    """As `project`, with the squared norms of `pixels @ triangle`, which is lower triangular."""
    narrow, triangular = _panels(matrix), _panels(triangle)
    products, power = np.empty((len(pixels), len(narrow) * LANES_64)), np.empty(len(pixels))
    _multiply(np.require(pixels, np.float64, ["C", "W"]), narrow, triangular, products, power)
    return products[:, : matrix.shape[1]], power


def _panels(matrix: Floats) -> Floats:
    """Cut `matrix` into panels that are one vector wide, each flattened row by row."""
    bands, count = len(matrix), -(-matrix.shape[1] // LANES_64)
    padded = np.zeros((bands, count * LANES_64))
    padded[:, : matrix.shape[1]] = matrix
    panels = aligned_zeros((count, bands, LANES_64), np.float64)
    panels[:] = padded.reshape(bands, count, LANES_64).swapaxes(0, 1)
    return panels.reshape(count, bands * LANES_64)


@kernel
def _multiply(
    pixels: Floats, narrow: Floats, triangular: Floats, products: Floats, power: Floats
) -> None:
    """Take four pixels at a time, whose sums stay in registers. The last pixel fills a group."""
    last = len(pixels) - 1
    for a in range(0, len(pixels), 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        pixel_a, pixel_b, pixel_c, pixel_d = pixels[a], pixels[b], pixels[c], pixels[d]
        power_a = power_b = power_c = power_d = 0.0
        for number in range(-len(narrow), len(triangular)):
            panel = narrow[number] if number < 0 else triangular[number]
            sum_a = sum_b = sum_c = sum_d = zeros_like(panel)
            for band in range(max(number, 0) * LANES_64, pixels.shape[1]):
                column = load(panel, band * LANES_64)
                sum_a = sum_a + column * pixel_a[band]
                sum_b = sum_b + column * pixel_b[band]
                sum_c = sum_c + column * pixel_c[band]
                sum_d = sum_d + column * pixel_d[band]
            if number < 0:
                start = (number + len(narrow)) * LANES_64
                save(products[a], start, sum_a)
                save(products[b], start, sum_b)
                save(products[c], start, sum_c)
                save(products[d], start, sum_d)
            else:
                power_a, power_b = power_a + total(sum_a * sum_a), power_b + total(sum_b * sum_b)
                power_c, power_d = power_c + total(sum_c * sum_c), power_d + total(sum_d * sum_d)
        power[a], power[b], power[c], power[d] = power_a, power_b, power_c, power_d
