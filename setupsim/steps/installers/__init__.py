"""The steps that call collections' pre-installers, installers and post-installers."""
