"""Figures. Only drawing one imports matplotlib."""
