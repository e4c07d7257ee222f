"""ℓ1 unmixing, the field's baseline: exactly, or by its published iteration."""
