"""A library from the image: found in it, or taken from under regions."""
