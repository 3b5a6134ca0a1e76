"""A first look at the pixels, before any solve: stuck values, spikes, and thin things that are real."""
