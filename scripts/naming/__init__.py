"""Scoring names on real samples, and fitting the confidence to them."""
