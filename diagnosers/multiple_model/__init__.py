"""Banks of Kalman filters, one for each mode of the plant, and the test on a single filter."""

from diagnosers.multiple_model.grouped import GroupedBank
from diagnosers.multiple_model.histories import BestHistories, Gpb2
from diagnosers.multiple_model.interacting import Gpb1, Imm
from diagnosers.multiple_model.kalman import Kalman
from diagnosers.multiple_model.mixing import StaticBank
from diagnosers.multiple_model.sliding import SlidingSet

__all__ = ["BestHistories", "Gpb1", "Gpb2", "GroupedBank", "Imm", "Kalman", "SlidingSet", "StaticBank"]
