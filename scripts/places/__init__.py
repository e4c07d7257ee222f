"""Measurements of mosaics, zones and areas."""
