"""Optimal control: the feedback rules of Marino (1995, chapter 4)."""

from remedcore._api.tracking import StateEquation
from remedcore._control.lq import FeedbackRule, solve_lq

__all__ = ["FeedbackRule", "StateEquation", "solve_lq"]
