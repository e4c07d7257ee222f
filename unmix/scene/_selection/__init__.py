"""Choose the few library spectra that a scene needs."""
