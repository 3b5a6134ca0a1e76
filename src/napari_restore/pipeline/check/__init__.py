"""Check: a result's uncertainty, and what its user should be told."""
