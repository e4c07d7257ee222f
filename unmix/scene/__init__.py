"""What needs the whole scene: noise, weighting, selection, smoothing and simulation."""
