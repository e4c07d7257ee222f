"""Edge-preserving smoothing of a cube."""
