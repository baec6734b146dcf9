"""Where solutions end up, judged from simulations."""
