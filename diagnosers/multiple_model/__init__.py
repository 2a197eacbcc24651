"""Banks of filters, one for each mode of the plant."""

from diagnosers.multiple_model.histories import Gpb2
from diagnosers.multiple_model.mixing import Gpb1, Imm, StaticBank

__all__ = ["Gpb1", "Gpb2", "Imm", "StaticBank"]
