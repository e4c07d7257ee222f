"""Files as instruments and other programs write them, made up for the tests."""

import json
import struct

import numpy as np
import pyogrio

NM = np.arange(350.0, 2501)
SLOPE = 0.1 + NM / 10_000


def asd(reflectance=SLOPE, *, version=b"as7", quantity=1, has_reference=True):
    head = bytearray(484)
    head[:3], head[186], head[199] = version, quantity, 0 if version == b"ASD" else 2
    struct.pack_into("<ff", head, 191, 350, 1)
    struct.pack_into("<H", head, 204, len(reflectance))
    struct.pack_into("<ff", head, 444, 1000, 1800)
    if version == b"ASD":
        return bytes(head) + reflectance.astype("<f4").tobytes()
    white = np.linspace(9000, 20_000, len(reflectance))
    between = struct.pack("<h16xH", -has_reference, 5) + b"panel"
    return bytes(head) + (reflectance * white).tobytes() + between + white.tobytes()


def sig(wavelength, reflectance, factors="Overlap: Preserve"):
    rows = "".join(
        f"{nm:.1f}  500.00  {500 * r:.2f}  {100 * r:.2f}\r\n"
        for nm, r in zip(wavelength, reflectance, strict=True)
    )
    return f"/*** Spectra Vista SIG Data ***/\r\nfactors= 1 [{factors}]\r\ndata= \r\n{rows}"


def sed(headings="Wvl\tRad. (Ref.)\tRad. (Target)\tReflect. %", row="{}\t4.0E+002\t1.0E+002\t25.0"):
    rows = "".join(f" {row.format(nm)}\n" for nm in (400, 500, 600))
    return f"Comment: \nMeasurement: REFLECTANCE\nChannels: 3\nData:\n{headings}\n{rows}"


ROI_PIXELS = """; ENVI Output of ROIs (4.8)
; ROI name: Tuff [Red] 2 points
; ROI npts: 2
; ROI name: Scrub
; ROI npts: 1
;  ID  X  Y  Map X  Map Y  B1  B2  B3
  1  7  8  5000.5  900.5  0.10  0.20  0.30
  2  8  8  5030.5  900.5  0.11  0.21  0.31

  1  2  3  4000.5  800.5  0.04  0.08  0.50
"""
ROI_STATISTICS = """Filename: scene.img
ROI: Tuff [Red] 2 points

Basic Stats\tMin\tMax\tMean\tStdev
  Band 1\t0.0\t0.9\t0.10\t0.01
  Band 2\t0.0\t0.9\t0.20\t0.01

Histogram\tDN\tNpts
Band 1\t0.0\t1

Stats for ROI: Scrub [Green] 5 points
Basic Stats\tMin\tMax\tMean\tStdev
  Band 1\t0.0\t0.9\t0.04\t0.01
  Band 2\t0.0\t0.9\t0.50\t0.01
"""
FEATURES = [
    {
        "name": name,
        "level_1": "rock",
        "level_2": kind,
        "profiles": {"x": [0.5, 0.6, 0.7], "y": y, "xUnit": "μm", "bbl": [1, 1, 0]},
    }
    for name, kind, y in (("a", "Tuff", [0.1, 0.2, 0.3]), ("b", "Slate", [0.4, None, 0.6]))
]


def geojson(features=FEATURES):
    listed = [{"type": "Feature", "geometry": None, "properties": each} for each in features]
    return json.dumps({"type": "FeatureCollection", "features": listed})


def geopackage(path):
    pyogrio.raw.write(path, None, [np.array(["x"], object)], ["style"], layer="a_styles")
    rows = [[v if isinstance(v, str) else json.dumps(v) for v in f.values()] for f in FEATURES]
    pyogrio.raw.write(path, None, list(np.array(rows, object).T), list(FEATURES[0]), layer="lib")
    return path


def ecostress(wavelength, values, name="Basalt"):
    rows = "".join(f"{x / 1000:.4f}\t{y:.4f}\n" for x, y in zip(wavelength, values, strict=True))
    units = "X Units: Wavelength (micrometers)\nY Units: Reflectance (percent)"
    return f"Name: {name}\nType: Rock\nClass: Igneous\n{units}\n\n{rows}"


def saved(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
