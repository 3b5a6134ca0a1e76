"""Check: what is wrong with a restored sample, and what its user should be told."""
