"""Prepare: from the array and settings that a user gave to planes in working units, and their missing pixels."""
