"""Optimal control: the feedback rules of Marino (1995), and the optimisers for models other than ours."""

from remedcore._api.tracking import StateEquation
from remedcore._control.foreign import BlackBox, DerivativeCheck, Dynamics, check_derivatives
from remedcore._control.lq import FeedbackRule, solve_lq
from remedcore._control.trajectory import Trajectory, optimize_controls
from remedcore._planning.networks.any_cost import Selection, search_networks

__all__ = [
    "BlackBox",
    "DerivativeCheck",
    "Dynamics",
    "FeedbackRule",
    "Selection",
    "StateEquation",
    "Trajectory",
    "check_derivatives",
    "optimize_controls",
    "search_networks",
    "solve_lq",
]
