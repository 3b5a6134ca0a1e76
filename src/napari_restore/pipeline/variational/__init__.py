"""The solver's route, which the named models take: the image minimises an energy."""
