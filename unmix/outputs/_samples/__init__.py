"""What is written of point spectra: their tables, and the logs of drill holes."""
