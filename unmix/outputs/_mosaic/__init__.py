"""Many results joined into one, which is stored and written like any other."""
