"""From stored bytes to lazy reflectance."""
