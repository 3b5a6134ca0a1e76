"""Stripes: noise that whole rows or columns share. Everything here takes them to run down the columns."""
