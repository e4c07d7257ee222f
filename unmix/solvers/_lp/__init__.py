"""`lp` and `project_lp_ball`: regression in a non-convex ball."""
