"""How right the names and the maps are, on real samples and images, beside a constant answer.

Give the names of some parts to run only those.
"""

import sys
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import unmix
from common import Floats, data_folder, hardware, print_table
from naming import tetracorder
from naming.fit_confidence import fit_spectrum_weights, prepare
from naming.images import (
    CROP_CLASSES,
    MadeScene,
    Maps,
    crop_classes,
    fractions_in,
    load_image,
    mixed_scenes,
    place_on_crop,
    place_on_regions,
    score_cover,
)
from naming.made_scenes import made_scenes, with_target
from naming.truth import FOLDS, Truth, counts, load_truth, names_in, score, scored_group
from scenes import cost_of_unmix, write_tiled
from unmix.identification import CONSTANTS, Identifier, model_of_unrelated

AT_CUPRITE = {*CROP_CLASSES, "white mica", "vegetation"}
NOT_MINERALS = {"iron oxide", "vegetation", "water", "snow"}
TILES = [(rows, columns) for rows in ((0, 25), (25, 50)) for columns in ((0, 45), (45, 90))]
Claims = list[tuple[float, bool]]  # each stated confidence, and whether the group was there


def solve(cube: Any, library: Any = "usgs", **options: Any) -> xr.Dataset:
    """Run unmix with its defaults."""
    return unmix.unmix(cube, library, **options).compute()


def as_table(truth: Truth) -> pd.DataFrame:
    """Return samples as a user has them: a row each, and a column for each wavelength."""
    return pd.DataFrame(truth.cube.values[:, 0], columns=truth.cube["wavelength"].values)


def _format(scores: Iterable[float]) -> str:
    return " / ".join(f"{value:.2f}" for value in scores)


def _calibration(title: str, claims: Claims) -> None:
    stated, right = np.transpose(claims)
    fifths = [np.minimum(5 * stated, 4).astype(int) == fifth for fifth in range(5)]
    print_table(
        [f"Confidence, {title}", *(f"{low / 5:g}-{(low + 1) / 5:g}" for low in range(5))],
        [
            ["Claims", *(fifth.sum() for fifth in fifths)],
            ["Mean stated", *(f"{stated[fifth].mean():.2f}" for fifth in fifths)],
            ["Share right", *(f"{right[fifth].mean():.2f}" for fifth in fifths)],
        ],
    )


def cross_validated(truth: Truth) -> list[dict[str, float]]:
    """Return each sample's confidences, by weights that were fitted without its fold."""
    found: list[dict[str, float]] = [{} for _ in truth.required]
    for fold in range(FOLDS):
        weights = fit_spectrum_weights(truth.part(truth.fold != fold))
        pixels, catalogue, names = prepare(
            truth.cube, constants=replace(CONSTANTS, spectrum=weights)
        )
        rows = np.flatnonzero(truth.fold == fold)
        identify = Identifier(catalogue, model_of_unrelated(catalogue), 0.5)
        confidence = identify(pixels[rows]).confidence.toarray()
        for line, group in np.argwhere(confidence):
            found[rows[line]][names[group]] = confidence[line, group]
    return found


def samples() -> None:
    """Laboratory samples of known minerals, and plants."""
    truth, folder = load_truth("samples"), data_folder() / "usgs"
    found, table = cross_validated(truth), as_table(truth)
    readings = tetracorder.readings(tetracorder.evaluate(truth.cube))
    answers = {
        "unmix, cross-validated": [{g for g, c in each.items() if c >= 0.5} for each in found],
        "unmix, as a table": names_in(solve(table)),
        "unmix, as one row of a cube": names_in(
            solve(truth.cube.values[None, :, 0], wavelengths=truth.cube)
        ),
        "`--range 2000-2500`": names_in(solve(table, range="2000-2500")),
        "`--verify off`": names_in(solve(table, verify="off")),
        "`tetracorderp`": max(readings, key=lambda names: score(names, truth)[2]),
        "Carbonate in every sample": [{"carbonate"}] * len(table),
    }
    rows = [[title, _format(score(names, truth))] for title, names in answers.items()]
    for kind in dict.fromkeys(truth.kind):
        own = truth.kind == kind
        names = [answers["unmix, as a table"][i] for i in np.flatnonzero(own)]
        rows.append([f"Only the {kind}", _format(score(names, truth.part(own)))])
    foreign = truth.part(truth.kind != "mixtures")
    for file in ("USGS_1995_Library.mat", "ASCIIdata_splib07a.zip"):
        names = names_in(solve(as_table(foreign), folder / file))
        rows.append([f"Less the USGS's own, with {file}", _format(score(names, foreign))])
    print_table([f"{len(table)} samples", "Precision / recall / F1"], rows)
    claims = [
        (confidence, group in truth.allowed[row])
        for row, each in enumerate(found)
        for group, confidence in each.items()
        if counts(group, row, truth)
    ]
    _calibration("samples", claims)
    plants = load_truth("vegetation")
    clean = [
        names_in(solve(form)).count({"vegetation"}) for form in (as_table(plants), plants.cube)
    ]
    print_table(["100 plants", "As a table", "As a cube"], [["Named as vegetation alone", *clean]])


def _cover_and_claims(scenes: Iterable[MadeScene], **options: Any) -> tuple[str, Claims]:
    pairs, claims = [], []
    for cube, cover in scenes:
        result = solve(cube, **options)
        pairs.append((fractions_in(result), cover))
        of_group = dict(
            zip(result["spectrum_group"].values, result["spectrum_material"].values, strict=True)
        )
        for group in result["group"].values if "confidence" in result else ():
            stated = result["confidence"].sel(group=group).values.ravel()
            there = cover.get(scored_group(of_group[group]), 0 * stated) > 0
            claims += zip(stated[stated > 0], there[stated > 0], strict=True)
    return _format(score_cover(pairs)), claims


def _peer(scenes: list[MadeScene]) -> str:
    def maps(names: list[set[str]]) -> Maps:
        return {g: np.array([g in each for each in names], float) for g in set().union(*names)}

    runs = [tetracorder.readings(tetracorder.evaluate(scene.cube)) for scene in scenes]
    covers = [scene.cover for scene in scenes]
    scores = (
        score_cover(zip(map(maps, each), covers, strict=True)) for each in zip(*runs, strict=True)
    )
    return _format(max(scores, key=lambda each: each[2])[:3])


def mixed() -> None:
    """Made scenes, in which the cover of every group is known."""
    scenes = list(mixed_scenes())
    plain, claims = _cover_and_claims(scenes)
    everywhere = [({g: 1 + 0 * c for g, c in cover.items()}, cover) for _, cover in scenes]
    rows = [
        ["unmix", plain],
        *(
            [f"With the ripple of {r}", _cover_and_claims(mixed_scenes(r))[0]]
            for r in ("aviris_ng", "gamsberg", "prisma")
        ),
        ["`--model off`", _cover_and_claims(scenes, model="off")[0]],
        ["`--verify off`", _cover_and_claims(scenes, verify="off")[0]],
        ["`tetracorderp`", _peer(scenes)],
        ["A scene's true groups in all its pixels", _format(score_cover(everywhere))],
        ["unmix, on 24 harder scenes", _cover_and_claims(made_scenes())[0]],
    ]
    print_table(["14 made scenes", "Precision / recall / F1 / r"], rows)
    _calibration("made scenes", claims)


@cache
def _crop(**options: Any) -> xr.Dataset:
    return solve(data_folder() / "cuprite" / "cuprite.hdr", **options)


def cuprite() -> None:
    """Whether each group lies where the USGS maps it."""
    rows, regions = [], load_truth("cuprite95_regions").cube
    for title, options in (("unmix", {}), ("`--verify off`", {"verify": "off"})):
        for name, result, place in (
            ("Crop", _crop(**options), place_on_crop),
            ("Regions", solve(regions, **options), place_on_regions),
        ):
            fractions = fractions_in(result)
            areas = place(fractions)
            foreign = np.any([f > 0 for g, f in fractions.items() if g not in AT_CUPRITE], axis=0)
            cells = [f"{areas[group]:.2f}" if group in areas else "" for group in CROP_CLASSES]
            rows.append(
                [
                    f"{name}, {title}",
                    *cells,
                    f"{np.mean([*areas.values()]):.3f}",
                    f"{foreign.mean():.1%}",
                ]
            )
    constant = place_on_crop({group: np.ones(4500) for group in CROP_CLASSES})
    rows.append(
        ["Any constant answer", *(f"{area:.2f}" for area in constant.values()), "0.500", ""]
    )
    print_table(["Place", *CROP_CLASSES, "Mean", "Foreign groups"], rows)
    kaolins = [name for name in _crop()["material"].values if scored_group(name) == "kaolin"]
    fractions = _crop()["material_abundance"].sel(material=kaolins).values.reshape(4500, -1)
    leads = fractions.any(axis=1) & (fractions.argmax(axis=1) == kaolins.index("Kaolinite"))
    print(f"Kaolinite leads the kaolins in {leads[crop_classes() == 0].mean():.0%} of its class.\n")


def frames() -> None:
    """How many pixels get other names when the crop is cut up."""
    path, whole = data_folder() / "cuprite" / "cuprite.hdr", _crop()["group_abundance"]
    cube, model = unmix.open_cube(path), unmix.fit_scene(path)
    ways = {
        "Windows of the file": lambda y, x: solve(path, window=(y, x)),
        "Tiles under one model": lambda y, x: solve(cube[slice(*y), slice(*x)], model=model),
        "Tiles learnt apart": lambda y, x: solve(cube[slice(*y), slice(*x)]),
    }
    rows = []
    for title, way in ways.items():
        pairs = [
            (way(y, x)["group_abundance"].values, whole.values[slice(*y), slice(*x)])
            for y, x in TILES
        ]
        differ = np.mean([((a > 0) != (b > 0))[..., :-2].any(axis=-1) for a, b in pairs])
        rows.append([title, f"{differ:.1%}", f"{max(abs(a - b).max() for a, b in pairs):.2g}"])
    print_table(["Four quarters", "Pixels with other names", "Largest change of a fraction"], rows)


def _targets() -> Iterator[tuple[str, str, Floats]]:
    """Yield the ground, the mineral, and how often it is named in the target and elsewhere."""
    truth, crop = load_truth("samples"), unmix.open_cube(data_folder() / "cuprite" / "cuprite.hdr")
    grounds = [("Cuprite", MadeScene(crop, dict.fromkeys(AT_CUPRITE)))] * 2
    grounds += [("Made scenes", scene) for scene in list(mixed_scenes())[:3]]
    for seed, (title, (cube, cover)) in enumerate(grounds):
        for scene, group, inside in with_target(cube, truth, set(cover), seed):
            fraction = fractions_in(solve(scene)).get(group, np.zeros(inside.size))
            yield (
                title,
                group,
                np.array([np.mean(fraction[inside] > 0), np.mean(fraction[~inside] > 0)]),
            )


def targets() -> None:
    """Nine pixels in 40,000, half covered by a real sample of a group that the scene lacks."""
    found = pd.DataFrame([(title, group, *shares) for title, group, shares in _targets()])
    rows = [
        [name, len(of), f"{of[2].mean():.0%}", f"{of[3].mean():.2%}"]
        for name, of in (*found.groupby(0), *found.groupby(1), ("All", found))
    ]
    print_table(["Small targets", "Tried", "Their pixels named", "Other pixels named"], rows)


def barren() -> None:
    """Ground on which no mineral but iron oxide is to be seen, and a desert without plants."""
    rows = []
    for name in ("enmap_potsdam", "aviris_marsh", "neon_forest", "tanager_fields", "prisma_beach"):
        cube = load_image(name)
        result = solve(cube)
        fractions = fractions_in(result)
        other = np.any([f > 0 for g, f in fractions.items() if g not in NOT_MINERALS], axis=0)
        black = (cube.sel(band=cube["wavelength"] > 950).median("band") < 0.01).values
        water = result["group_abundance"].sel(group="Water").values[black] > 0
        lakes = f"{water.mean():.0%} of {black.sum()}" if black.any() else ""
        rows.append(
            [
                name,
                f"{other.mean():.2%}",
                f"{np.mean(fractions.get('iron oxide', 0) > 0):.1%}",
                lakes,
            ]
        )
    print_table(
        ["Image", "Another mineral", "Iron oxide", "Water, where the infrared is black"], rows
    )
    plants = fractions_in(solve(load_image("cuprite_loose"))).get("vegetation", 0)
    print(f"Over a tenth of vegetation in the desert: {np.mean(plants > 0.1):.1%} of the pixels.\n")


def cost() -> None:
    """The whole command on 450,000 pixels, in turns with and without identification."""
    with tempfile.TemporaryDirectory() as name:
        cube, output = Path(name, "large.hdr"), Path(name, "out")
        write_tiled(cube, (500, 900))
        run = partial(cost_of_unmix, cube, output, "--verify")
        runs = [[run(mode) for mode in ("auto", "off")] for _ in range(4)]
    on, off = np.median(runs[1:], axis=0) / [1, 1e6]  # the first may compile
    rows = zip(("Seconds", "Peak memory, MB"), on, off, strict=True)
    print_table(
        ["450,000 pixels", "Identified", "`--verify off`", "Ratio"],
        [[title, f"{a:.3g}", f"{b:.3g}", f"{a / b:.2f}"] for title, a, b in rows],
    )


if __name__ == "__main__":
    parts = {f.__name__: f for f in (samples, mixed, cuprite, frames, targets, barren, cost)}
    print(hardware(), end="\n\n")
    for part in sys.argv[1:] or parts:
        parts[part]()
