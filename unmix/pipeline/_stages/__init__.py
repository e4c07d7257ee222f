"""What happens to the pixels of a block, in order. To add a step, add it to `STAGES`."""

from unmix.pipeline._stages.assess import ASSESS
from unmix.pipeline._stages.bootstrap import BOOTSTRAP
from unmix.pipeline._stages.compose import COMPOSE
from unmix.pipeline._stages.identify import IDENTIFY
from unmix.pipeline._stages.solve import SOLVE

STAGES = [IDENTIFY, SOLVE, ASSESS, COMPOSE, BOOTSTRAP]
