"""Arrays, threads, small filters, and the splits that the solver is built from."""
