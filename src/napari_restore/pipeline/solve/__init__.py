"""Solve: the image, by the network told the fitted noise, or by the solver with a search for its strength."""
