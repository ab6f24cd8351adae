"""Flow, transport, their budgets and their derivatives. Nothing here knows a cost."""
