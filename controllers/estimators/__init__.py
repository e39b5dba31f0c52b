"""Estimators: from measurements to the state and bias of the model."""
