"""What material a spectrum's name speaks of."""
