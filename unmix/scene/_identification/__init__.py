"""Which groups of minerals a pixel's absorptions prove, and the smooth background that is left."""
