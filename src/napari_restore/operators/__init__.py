"""Operators: how the instrument turns an image into data."""

from .abel import Abel
from .base import Operator
from .convolution import convolution
from .identity import Identity

__all__ = ["Abel", "Identity", "Operator", "convolution"]
