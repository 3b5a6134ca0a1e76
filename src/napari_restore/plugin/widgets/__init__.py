"""The dock widgets. They collect settings and show progress, and hold no numerics."""
