"""Finding the blur from the image, as the PSF under which the data's power spectrum is likeliest."""
