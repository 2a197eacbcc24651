"""Decision stages: from residuals to scores."""

from cosim.stages.recursive import Cusum, Ewma
from cosim.stages.windowed import ChiSquare, Glr, Persistence

__all__ = ["ChiSquare", "Cusum", "Ewma", "Glr", "Persistence"]
