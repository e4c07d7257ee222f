"""The functions that users call. Their keywords spell out `unmix._options`; a test holds that."""
