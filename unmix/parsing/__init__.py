"""Private plumbing that the cube readers and the library readers share."""

__all__: list[str] = []
