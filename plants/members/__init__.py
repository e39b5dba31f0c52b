"""The real parameters cut out of a sampled model, for judging a loop against all of them."""
