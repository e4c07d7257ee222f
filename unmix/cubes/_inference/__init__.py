"""What a cube does not declare, worked out from a sample of it."""
