"""What the noise estimate, --select and --smooth achieve, on simulated scenes and on Cuprite."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from scipy.ndimage import gaussian_filter

import unmix
from benchmark_real import GROUPS, RANGES, auc, cuprite_cube, splib07, total
from common import Floats, add_noise, data_folder, hardware, print_table, sre, usgs_1995
from unmix.scene._noise import estimate_noise
from unmix.spectra import match_bands

Random = np.random.Generator

EXACT: dict[str, Any] = {"method": "fcls", "shade": False, "verify": "off"}
STAGES = {
    "Whole library": {},
    "--smooth": {"smooth": "auto"},
    "--select": {"select": "auto"},
    "Both": {"select": "auto", "smooth": "auto"},
}
SEEDS = range(1000, 1003)
RARE_SEEDS = range(1000, 1050)


class Scene(NamedTuple):
    """A simulation: the fractions (y, x, materials) of some rows of a library."""

    library: Floats
    rows: Any
    fractions: Floats

    def observe(self, snr: float, random: Random) -> Floats:
        """Return a noisy cube."""
        return add_noise(self.fractions @ self.library[self.rows], snr, random)

    def score(self, cube: Floats, **options: Any) -> tuple[float, float]:
        """Return the SRE over the whole library, and the processor seconds."""
        start = time.process_time()
        found = unmix.unmix(cube, self.library, **EXACT, **options)["abundance"].values
        seconds = time.process_time() - start
        truth = np.zeros(found.shape)
        truth[..., self.rows] = self.fractions
        return sre(truth, found), seconds


def smooth_patches(side: int, count: int, random: Random) -> Floats:
    """Return fractions that change gradually."""
    field = gaussian_filter(random.normal(size=(side, side, count)), (5, 5, 0))
    weight = np.exp(3 * field / field.std())
    return weight / weight.sum(axis=-1, keepdims=True)


def sharp_fields(side: int, count: int, random: Random) -> Floats:
    """Return fractions that are constant within each of 40 polygons."""
    offset = np.indices((side, side))[..., None] - random.uniform(0, side, (2, 1, 1, 40))
    return random.dirichlet(np.full(count, 0.5), 40)[np.hypot(*offset).argmin(axis=-1)]


def no_order(side: int, count: int, random: Random) -> Floats:
    """Return fractions that owe nothing to their neighbours."""
    return random.dirichlet(np.full(count, 0.5), (side, side))


def stage_row(trials: list[tuple[Scene, Floats]]) -> list[str]:
    """Return the mean SRE of each stage, and the seconds of the last."""
    means = [
        np.mean([scene.score(cube, **options) for scene, cube in trials], axis=0)
        for options in STAGES.values()
    ]
    return [*(f"{mean[0]:.1f}" for mean in means), f"{means[-1][1]:.1f}"]


def published_row(name: str, snr: float) -> list[object]:
    """Score DC1 or DC2."""
    with np.load(data_folder() / "simulated" / "dc.npz") as tables:
        library, fractions = tables["library"].astype(float), tables[name.lower()].astype(float)
    scene = Scene(library, 1 + np.arange(fractions.shape[-1]), fractions)
    trials = [(scene, scene.observe(snr, np.random.default_rng(seed))) for seed in SEEDS]
    return [name, snr, *stage_row(trials)]


def layout_row(layout: Callable[[int, int, Random], Floats], library: Floats) -> list[object]:
    """Score scenes of six random spectra."""
    trials = []
    for random in map(np.random.default_rng, SEEDS):
        scene = Scene(library, random.choice(len(library), 6, replace=False), layout(64, 6, random))
        trials.append((scene, scene.observe(30, random)))
    return [layout.__name__.replace("_", " ").capitalize(), 30, *stage_row(trials)]


def with_rare_material(library: Floats, random: Random, *, scattered: bool) -> Scene:
    """Return 8 random spectra in patches, and a ninth at 50 % in 12 of the 6,400 pixels."""
    rows = random.choice(len(library), 9, replace=False)
    fractions = np.dstack([smooth_patches(80, 8, random), np.zeros((80, 80))])
    top, left = random.integers(0, 76, 2)
    outcrop = np.s_[top : top + 3, left : left + 4]
    where = np.divmod(random.choice(6400, 12, replace=False), 80) if scattered else outcrop
    fractions[where] = (fractions[where] + np.eye(9)[8]) / 2
    return Scene(library, rows, fractions)


def selected(cube: Any, library: Floats) -> set[int]:
    """Return the rows that --select auto keeps."""
    return set(np.flatnonzero(unmix.unmix(cube, library, **EXACT, select="auto")["selected"]))


def exact_sets(library: Floats, snr: float, *, scattered: bool) -> str:
    """Count the scenes with a rare material in which just the right spectra are selected."""
    right = 0
    for random in map(np.random.default_rng, RARE_SEEDS):
        scene = with_rare_material(library, random, scattered=scattered)
        right += selected(scene.observe(snr, random), library) == set(scene.rows)
    return f"{right} of {len(RARE_SEEDS)}"


def needle_row(library: Floats, seed: int, tiles: int = 18) -> list[object]:
    """Hide the 12 pixels among two million, each with noise of its own."""
    scene = with_rare_material(library, np.random.default_rng(seed), scattered=False)
    common = scene.fractions[..., :8]
    ordinary = common / common.sum(axis=-1, keepdims=True) @ library[scene.rows[:8]]

    def tile(block_id: tuple[int, ...]) -> Any:
        random = np.random.default_rng([seed, *block_id])
        special = block_id[:2] == (11, 5)
        return np.float32(scene.observe(30, random) if special else add_noise(ordinary, 30, random))

    chunks = ((80,) * tiles, (80,) * tiles, (library.shape[1],))
    found = selected(da.map_blocks(tile, chunks=chunks, meta=np.empty((0, 0, 0), "f4")), library)
    return [f"{(80 * tiles) ** 2:,}", len(found & set(scene.rows)), len(found - set(scene.rows))]


def noise_row(library: Floats, pixels: int) -> list[object]:
    """Compare the estimate with noise that grows tenfold over the bands."""
    errors = []
    noise = np.geomspace(0.002, 0.02, library.shape[1])
    for random in map(np.random.default_rng, SEEDS):
        clean = random.dirichlet(np.ones(8), pixels) @ random.choice(library, 8, replace=False)
        errors.append(estimate_noise(random.normal(clean, noise), library) / noise - 1)
    return [f"{pixels:,}", f"{np.sqrt(np.mean(np.square(errors))):.1%}"]


def cuprite_stages(library: Any, **options: Any) -> list[str]:
    """Return the mean AUC of each stage with the default method, and how many spectra it used."""
    classes = np.loadtxt(data_folder() / "cuprite" / "tetracorder_classes.csv", delimiter=",")
    cells = []
    for stage in STAGES.values():
        result = unmix.unmix(cuprite_cube(), library, verify="off", **options, **stage).compute()
        areas = [auc(total(result, names), np.isin(classes, c)) for names, c in GROUPS.values()]
        cells.append(f"{np.mean(areas):.3f} ({int(result['selected'].sum()) - 1})")
    return cells


def main() -> None:
    """Print the figures."""
    print(hardware(), end="\n\n")
    _, library = usgs_1995()
    print_table(["Pixels", "Error of the noise"], (noise_row(library, n) for n in (1, 100, 6000)))
    rows = [published_row(name, snr) for name in ("DC1", "DC2") for snr in (20, 30, 40)]
    rows += [layout_row(layout, library) for layout in (smooth_patches, sharp_fields, no_order)]
    print_table(["SRE in dB", "SNR", *STAGES, "Seconds for both"], rows)
    larger = match_bands(splib07(), cuprite_cube()).values
    print_table(
        ["Exact set: library", "SNR", "One outcrop", "Scattered pixels"],
        (
            [len(spectra), snr, *(exact_sets(spectra, snr, scattered=s) for s in (False, True))]
            for spectra, snr in [(library, 30), (library, 20), (larger, 30)]
        ),
    )
    print_table(["Pixels", "Found of 9", "Wrong"], (needle_row(library, seed) for seed in SEEDS))
    print_table(
        ["Cuprite: mean AUC (spectra)", "Range", *STAGES],
        (
            [name, span, *cuprite_stages(spectra, **options)]
            for name, spectra in {"Bundled": "usgs", "splib07 minerals": splib07()}.items()
            for span, options in RANGES.items()
        ),
    )


if __name__ == "__main__":
    main()
