"""Which minerals are there: identified once for a scene, and then mapped in every pixel.

Read `single` for one spectrum, `learning` for the scene and `mapping` for its pixels. `identifier`
joins them, and `constants` holds every number.
"""

from unmix.identification.background import Background
from unmix.identification.catalogue import Catalogue, make_catalogue
from unmix.identification.constants import CONSTANTS
from unmix.identification.identifier import Identifier
from unmix.identification.learning import learn_scene, model_of_unrelated, shuffled
from unmix.identification.model import SceneModel, digest_of, from_dataset, on_bands, to_dataset
from unmix.identification.ripple import artefact_warning
from unmix.identification.sharing import (
    Candidates,
    bounded_fractions,
    equal_rows,
    least_squares_fractions,
    weighting_of,
)

__all__ = [
    "CONSTANTS",
    "Background",
    "Candidates",
    "Catalogue",
    "Identifier",
    "SceneModel",
    "artefact_warning",
    "bounded_fractions",
    "digest_of",
    "equal_rows",
    "from_dataset",
    "learn_scene",
    "least_squares_fractions",
    "make_catalogue",
    "model_of_unrelated",
    "on_bands",
    "shuffled",
    "to_dataset",
    "weighting_of",
]
