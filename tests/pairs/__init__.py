"""Small synthetic scenarios that cover every pair of options, and what must hold in each."""
