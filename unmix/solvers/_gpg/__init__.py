"""The geometric proximal gradient method, pixel by pixel and in its matrix forms."""
