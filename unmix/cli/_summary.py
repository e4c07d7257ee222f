"""What the command prints of a finished run."""

import csv
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

from unmix._escape import csv_name
from unmix._paths import user_path
from unmix._schema import SHARES
from unmix.cli import _console

_TOP = 8
_MOST_SAMPLES = 20
_MOST_MEMBERS = 3
_SHARES = ("mean_abundance", "peak_abundance", "pixel_share")
_FLAGS = {
    "missing_bands": "with missing bands",
    "not_converged": "not converged",
    "clipped": "clipped to a reflectance from 0 to 1",
    "poor_fit": "poorly explained",
}


def print_summary(output: Path) -> None:
    """Print the gist of a directory's summary.json."""
    from unmix.outputs import format_parameter, read_summary

    summary = read_summary(user_path(output))
    pixels, sparsity = summary["pixels"], summary["sparsity"]
    unit = "Spectra" if summary["kind"] == "samples" else "Pixels"
    if unit == "Spectra" and not (summary.get("holes") and pixels["total"] > _MOST_SAMPLES):
        _print_samples(user_path(output) / "samples.csv")
    else:
        (_print_groups if "groups" in summary else _print_materials)(summary, unit.lower())
    counts = [f"{pixels['solved']:,} of {pixels['total']:,} solved"]
    counts += [f"{pixels[key]:,} {words}" for key, words in _FLAGS.items() if pixels.get(key)]
    facts = {unit: ", ".join(counts)}
    if pixels["solved"] and "groups" in summary:
        facts["Named"] = (
            f"{1 - sparsity['histogram'][0] / pixels['solved']:.1%} of the {unit.lower()}"
        )
    if pixels["solved"]:
        kind = summary.get("shares_of", "reflectance")
        facts["Fractions"] = f"shares of {SHARES[kind]}"
        if kind == "reflectance" and "groups" in summary:
            facts["Fractions"] = (
                "depths of absorptions relative to the library's, not mass fractions"
            )
        facts["Spectra per pixel" if unit == "Pixels" else "Library spectra in each"] = (
            "{mean:.1f} (from {min} to {max})".format(**sparsity)
        )
        facts["Fit"] = (
            f"RMSE {summary['fit']['rmse_median']:.4f} in reflectance (median), "
            f"on {summary['bands']['count']} band{'s' * (summary['bands']['count'] > 1)}"
        )
    if not_rock := summary.get("not_rock"):
        facts["Not rock"] = ", ".join(f"{cause} {count:,}" for cause, count in not_rock.items())
    if positions := [row for row in summary.get("parameters", ()) if row["median"] > 100]:
        medians = (f"{row['parameter']} {format_parameter(row['median'])}" for row in positions)
        facts["Composition"] = f"{', '.join(medians)} (medians)"
    facts["Files"] = f"{output}; start with {'log.png or ' * bool(summary.get('holes'))}report.html"
    _console.say()
    _console.table(["", ""], facts.items(), words=2)


def _print_materials(summary: dict[str, Any], unit: str) -> None:
    found = summary["materials"]
    shown = found[:_TOP] + ([summary["shade"]] if summary["shade"] else [])
    _console.table(
        ["material", "mean", "peak", f"of {unit}"],
        [
            (row["material"] + " *" * row["featureless"], *(f"{row[key]:.1%}" for key in _SHARES))
            for row in shown
        ],
    )
    if len(found) > _TOP:
        _console.say(f"... and {len(found) - _TOP} more in materials.csv")
    if any(row["featureless"] for row in shown):
        _console.say("* Hardly any absorption in this range: it may stand for any smooth surface.")


def _print_groups(summary: dict[str, Any], unit: str) -> None:
    found, rows = summary["groups"], []
    for row in found[:_TOP]:
        members = ", ".join(row["materials"].split("; ")[:_MOST_MEMBERS])
        shares = (f"{row[key]:.1%}" for key in _SHARES)
        rows.append((row["group"], members, *shares, f"{row['mean_confidence']:.2f}"))
    for row in filter(None, (summary["unassigned"], summary["shade"])):
        rows.append((row["material"], "", *(f"{row[key]:.1%}" for key in _SHARES), ""))
    _console.table(
        ["group", "best matches", "mean", "peak", f"of {unit}", "confidence"], rows, words=2
    )
    if len(found) > _TOP:
        _console.say(f"... and {len(found) - _TOP} more in groups.csv")


def _print_samples(path: Path) -> None:
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = list(islice(csv.reader(file), 1, _MOST_SAMPLES + 2))
    lines = [
        (csv_name(name), _sample_line(groups, *found) if rmse else "not solved: no data", rmse)
        for name, *found, rmse, _, _, groups in (row[:8] for row in rows[:_MOST_SAMPLES])
    ]
    rated = any(row[3] for row in rows)
    _console.table(["spectrum", "minerals" + " (confidence)" * rated, "rmse"], lines, words=2)
    if len(rows) > _MOST_SAMPLES:
        _console.say("... and more in samples.csv")


def _sample_line(*cells: str) -> str:
    """Word a sample's groups, minerals, fractions and confidence. Verified groups lead."""
    parts = [part for part in zip_longest(*(csv_name(c).split("; ") for c in cells)) if part[2]]
    if not cells[3]:
        return (
            ", ".join(f"{name} {float(f):.0%}" for _, name, f, _ in parts if name)
            or "nothing named"
        )
    words = []
    for group, sure in {part[0]: part[3] for part in parts if part[0]}.items():
        members = {name: float(f) for of, name, f, _ in parts if of == group}
        best = "" if list(members) == [group] else f" as {', '.join(members)}"
        words.append(f"{group} {sum(members.values()):.0%} ({sure}){best}")
    return "; ".join(words)
