"""Plants given by their matrices."""

from plants.matrix.linear import Bilinear, Linear
from plants.matrix.switching import Switching

__all__ = ["Bilinear", "Linear", "Switching"]
