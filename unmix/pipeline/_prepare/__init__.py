"""All that is settled before the first block is solved."""
