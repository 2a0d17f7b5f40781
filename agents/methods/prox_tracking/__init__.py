"""prox-tracking: push-sum, tracking and a proximal step, with nothing to tune."""
