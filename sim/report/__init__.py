"""Reports: one description of their content, shown in a terminal or as a page."""
