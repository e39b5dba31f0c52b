"""General LP and QP solvers, wrapped so that every answer carries a checked status."""
