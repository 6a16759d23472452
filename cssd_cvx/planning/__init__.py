"""Choose the sensing before there are any data: section 2.5.2 of the paper, by simulation."""

from .result import Design, Plan, Statement
from .search import plan

__all__ = ["Design", "Plan", "Statement", "plan"]
