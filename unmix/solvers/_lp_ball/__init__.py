"""The parts of `lp` and `project_lp_ball`."""
