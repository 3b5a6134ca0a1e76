"""The learnt route, which `auto` takes: the networks make the image."""
