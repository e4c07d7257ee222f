"""Multispectral sensors: their bands, and how to tell which a cube holds."""
