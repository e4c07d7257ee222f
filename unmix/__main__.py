"""`python -m unmix`."""

from unmix.cli import main

main()
