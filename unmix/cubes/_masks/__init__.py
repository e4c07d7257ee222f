"""Blank the pixels that the user's masks, or the product's own, rule out."""
