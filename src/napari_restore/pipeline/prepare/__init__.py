"""Prepare: from the array and settings that a user gave to planes in working units, with what holds no data."""
