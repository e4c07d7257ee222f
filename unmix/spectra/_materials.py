"""Read the material from a spectrum's name: "Kaolinite" from "s07_AV95a_Kaolinite_CM9".

This looks only at names. Finding minerals in a spectrum is the job of `unmix.identification`.
"""

import re
from collections.abc import Sequence

_FILE_PREFIX = re.compile(r"^(\S+\.spc |s07[_ ]?[A-Za-z0-9]+[_ ]|splib0\d[ab][_ ])")
_SPECTROMETER = re.compile(r"[_ ](ASD|BECK|NIC4|AVIRIS|W\dR\d)\S{0,7}[_ ][A-Z]{4}(\.txt)?$")
_USGS_SAMPLE = re.compile(r"[_ ](GDS|NMNH[A-Z]?|HS|WS|CU|AMX|BR|CM)\d")
_CODE = re.compile(r"\d|^[A-Z]{2,}$|^[A-Z]{2,}-|^[(#]|^([A-Z]\.){2}")
_DESCRIPTION = re.compile(
    r"(leaf|leaves|bush|tree|needles?|fresh|weathered|dead|fine|frost|ice)(-.)?$", re.I
)
# A numbered placeholder says nothing of its material: "Sample 1" and "Sample 2" may differ.
_PLACEHOLDER = re.compile(
    r"(spec\w*|end ?members?|em|sample|class|material|mineral|roi|region|plot|site|point|pixel"
    r"|target|col(umn)?|component|cluster|mean|scan|id|type|unknown|unnamed|band|lib\w*|.{0,2})$",
    re.I,
)
# The minerals that occur in mixtures, and the ways in which titles cut them short.
MINERAL_SPELLINGS = {
    "Actinolite": "actinolite",
    "Albite": "albite",
    "Alunite": "k?alun(ite)?",
    "Beidellite": "beidellite",
    "Biotite": "biotite",
    "Buddingtonite": "buddingt(nt|onite)",
    "Calcite": "cal(c|cit|cite)?",
    "Chabazite": "chabazite",
    "Chlorite": "chl(or|orit|orite)?",
    "Clinochlore": "clinochlore",
    "Clinoptilolite": "clinopt(ilolite)?",
    "Clinozoisite": "clinozoisite",
    "Cordierite": "cordierite",
    "Covellite": "covellite",
    "Dickite": "dic(kite)?",
    "Dolomite": "dolo(mit|mite)?",
    "Epidote": "epid(ot|ote)?",
    "Erionite": "erionite",
    "Franklinite": "franklin(ite)?",
    "Goethite": "gth|goeth(it|ite)?",
    "Gypsum": "gyp(sum)?",
    "Halloysite": "halloysite",
    "Hematite": "(n|nano)?hemat(it|ite)?",
    "Hydromagnesite": "hydroma(g|gnesite)?",
    "Hydroxyapophyllite": "hydroxyapop(hyllite)?",
    "Illite": "ill(i|ite)?",
    "Jarosite": "jr|k?jar(o|os|osite)?",
    "Kaolinite": "kaol(in|inite|wxl)?",
    "Lepidocrocite": "lepidocro[cs]ite",
    "Magnesite": "magnesite",
    "Merlinoite": "merlinoite?",
    "Mesolite": "mesolite",
    "Monazite": "monazite",
    "Montmorillonite": "mon(t|tmor|tmorill|tmorillonite)?",
    "Mordenite": "mordenite",
    "Muscovite": "(al)?msc|mus(c|cov|covite)?",
    "Offretite": "offretite",
    "Phlogopite": "phlogopite",
    "Pyrite": "pyrite",
    "Pyrophyllite": "pyro(phyl|phyllite)?",
    "Quartz": "qtz|quartz",
    "Sanidine": "sanidine",
    "Serpentine": "serpentine",
    "Talc": "talc",
    "Teepleite": "teepleite",
    "Thomsonite": "thom(sonite)?",
    "Tremolite": "tremolite?",
    "Trona": "trona?",
    "Wairakite": "wair(akite)?",
    "Xenotime": "xenotime",
    "Zincite": "zincite",
}

# Other minerals whose names do not end in "ite".
OTHER_MINERALS = frozenset(
    {"almandine", "amphibole", "analcime", "andesine", "beryl", "chalcedony", "chert", "corundum"}
    | {"chrysocolla", "chrysotile", "cinnabar", "diaspore", "diopside", "galena", "garnet"}
    | {"hornblende", "hypersthene", "microcline", "olivine", "opal", "orthoclase", "pyroxene"}
    | {"feldspar", "plagioclase", "rutile", "sulfur", "topaz", "tourmaline", "zircon"}
)

# How a title starts, and its material, where no general rule would find it. The first match wins.
USGS_TITLES = {
    # Minerals, rocks, soils and coatings
    r"acid mine": "Acid mine drainage",
    r"alunite nh4|ammonioalunite": "Ammonioalunite",
    r"ammonio-illite": "Ammonio-illite-smectite",
    r"ammonio-jarosite": "Ammoniojarosite",
    r"ammonio-smectite": "Ammonio-smectite",
    r"blck mn": "Manganese coating",
    r"blue efflor": "Blue efflorescence",
    r"burnarea": "Burned ground",
    r"fe-hydroxide": "Iron hydroxide",
    r"goethite\S* ?\S*\+(qtz|quartz)( |$)|goethite-n": "Goethite",
    r"hematite[ -](coat|n0)|hematite[.=]0?2\W": "Hematite",
    r"hematitic alt|hydrated volc|opalized tuff": "Altered tuff",
    r"hydroxyl-apatite": "Hydroxylapatite",
    r"kaolin[-/ ]smect": "Kaolinite-smectite",
    r"pitch limonite": "Limonite",
    r"pyroxene basalt": "Basalt",
    r"stonewall playa": "Playa mud",
    r"stonwll ply": "Playa mud + grass",
    r"white crust": "Starkeyite",
    # Water
    r"h2o-(ice|frost)": "Ice",
    r"melting snow.*veg": "Snow + vegetation",
    r"melting snow": "Snow",
    r"red coated alg": "Water + algae",
    r"seawater": "Seawater",
    r"water\+.*mont": "Turbid water",
    r"marsh ?water": "Marsh water",
    # Plants
    r"antigorite\+": "Antigorite + grass",
    r"d\.spicata": "Distichlis spicata",
    r"espruce": "Spruce-fir forest",
    r"lawn ?grass": "Lawn grass",
    r"grass|dry long grass": "Grass",
    r"j\.roemer": "Juncus roemerianus",
    r"leafyspurge": "Leafy spurge",
    r"lythr\.": "Lythrum lineare",
    r"p\.aus": "Phragmites australis",
    r"s\.altern": "Spartina alterniflora",
    r"s\.america": "Schoenoplectus americanus",
    r"sage ?brush": "Sagebrush",
    r"spar\.patens": "Spartina patens",
    r"whitebarkpine": "Whitebark pine",
    r"willow ": "Willow",
    # Man-made
    r"brilliant\(hansa": "Hansa yellow",
    r"coated steel": "Steel",
    r"cyanide": "Cyanide",
    r"galvanizedsheet|sheet metal": "Galvanized steel",
    r"iron ?powder": "Iron powder",
    r"montmorill\+(benz|tce|tol|tri|unl)": "Contaminated clay",
    r"mylar|plastic": "Plastic",
    r"nat\.madder": "Madder lake",
    r"oiled sand": "Oiled sand",
    r"oiled": "Oiled marsh",
    r"oil[\d ]": "Oil",
    r"phosphoricacid": "Phosphoric acid",
    r"phthalocyanin": "Phthalocyanine blue",
    r"praseodymium nitrate": "Praseodymium nitrate",
    r"terbium \(iii\) chl": "Terbium chloride",
    r"renyolds": "Mine sludge",
    r"spectralon": "Spectralon",
    r"wtc dust": "Dust and debris",
    # Organic compounds
    r"2.4.?diamino6": "2,4-Diamino-6-hydroxypyrimidine",
    r"2-methylnap": "2-Methylnaphthalene",
    r"4.3h.+pyrimidi": "4(3H)-Pyrimidinone",
    r"5-aminoorotic": "5-Aminoorotic acid",
    r"5-phenyl-1h": "5-Phenyl-1H-tetrazole",
    r"7.8-benzoquino": "7,8-Benzoquinoline",
    r"9-?anthronitrile": "9-Anthronitrile",
    r"butane": "Butane",
    r"dibenzothioph": "Dibenzothiophene",
    r"fl(ou|uo)ranthene": "Fluoranthene",
    r"paraffin": "Paraffin",
    r"peptidog": "Peptidoglycan",
    r"starch": "Starch",
    r"phenanthraquin": "Phenanthraquinone",
    r"phenylacetylen": "Phenylacetylene",
}

_TITLES = [(re.compile(start, re.I), material) for start, material in USGS_TITLES.items()]
_MINERALS = [(re.compile(form, re.I), mineral) for mineral, form in MINERAL_SPELLINGS.items()]


def name_materials(names: Sequence[str]) -> list[str]:
    """Return the material of each name. Only the titles of the USGS are read as shorthand."""
    from_usgs = sum(_is_usgs_title(name) for name in names) > len(names) / 2
    materials = [usgs_material(name) if from_usgs else _plain_material(name) for name in names]
    # "Basin 1" to "Basin 9" are more likely nine things to tell apart than one.
    if not from_usgs and len(set(materials)) == 1 and not _is_mineral(materials[0]):
        return list(names)
    return materials


def usgs_material(title: str) -> str:
    """Return the material of a USGS title, which had to fit 28 characters."""
    text = _SPECTROMETER.sub("", _FILE_PREFIX.sub("", title)).replace("_", " ").strip()
    for start, material in _TITLES:
        if start.match(text):
            return material
    words = text.split() or [title]
    if words[0].startswith("BHVO-2F+"):
        return "Basalt + organics"
    head = _before_code(words)
    if _is_mixture(head) and len(minerals := _minerals_in(text)) > 1:
        return " + ".join(sorted(minerals))
    first = re.split(r"[^A-Za-z]", head[0])[0]
    if _is_mineral(first):
        return _spell_out(first) or first.capitalize()
    head = head[:1] + [word for word in head[1:] if not _DESCRIPTION.match(word)]
    material = " ".join([head[0], *(word.lower() for word in head[1:])])
    # "Douglas-Fir" becomes "Douglas-fir", but a chemical name like "cis-Stilbene" keeps its case.
    if re.fullmatch(r"([A-Z][a-z]+-)+[A-Z][a-z]+|[a-z ]+", material):
        return material.capitalize()
    return re.sub(r"(?<=\d)-(?=\d)", ",", material)


def _plain_material(name: str) -> str:
    """Return `name` without the sample's number or code."""
    if _is_usgs_title(name):
        return usgs_material(name)
    words = name.replace("_", " ").split()
    if len(words) < 2:
        stem = re.sub(r"(?<=[^\W\d]{3})[-.]?\d+$", "", name)
    elif _is_mineral(words[0]) and _CODE.search(words[1]) and not re.search("[+%]", name):
        stem = words[0]
    else:
        stem = " ".join(words[:-1]) if re.fullmatch(r"#?\d+|\(\d+\)", words[-1]) else name
    return name if _PLACEHOLDER.match(stem) or re.search(r"\d", stem) else stem


def _is_usgs_title(name: str) -> bool:
    return any(mark.search(name) for mark in (_FILE_PREFIX, _SPECTROMETER, _USGS_SAMPLE))


def _before_code(words: list[str]) -> list[str]:
    codes = (place for place, word in enumerate(words) if place and _CODE.search(word))
    return words[: next(codes, len(words))]


def _is_mixture(head: list[str]) -> bool:
    return len(_minerals_in(" ".join(head))) > 1 or "+" in "".join(head)


def _minerals_in(text: str) -> set[str]:
    words = re.findall(r"[A-Z]?[a-z]+", text)
    return {mineral for word in words if (mineral := _spell_out(word))}


def _spell_out(word: str) -> str | None:
    return next((mineral for form, mineral in _MINERALS if form.fullmatch(word)), None)


def _is_mineral(word: str) -> bool:
    word = word.lower()
    named_like_one = word.endswith("ite") and word not in ("white", "site", "composite")
    return named_like_one or word in OTHER_MINERALS or _spell_out(word) is not None
