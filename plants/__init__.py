"""What is controlled: signals, linear models and their uncertainty."""
