"""Check: how sure a result is, and what its user should be told."""
