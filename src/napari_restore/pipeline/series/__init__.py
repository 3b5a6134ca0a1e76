"""Time series: a frame's neighbours, moved onto it and averaged wherever they show the same scene."""
