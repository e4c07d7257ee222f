"""Many scenes on one engine."""
