"""Restoring into files, one image or a batch, so that nothing is lost."""
