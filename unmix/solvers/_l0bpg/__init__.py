"""`l0bpg`: the removal, the published iteration and the robust losses."""
