"""The design review behind `mpcsim check`: what can be said without simulating."""
