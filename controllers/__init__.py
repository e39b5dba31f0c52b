"""What controls a plant: the stack, its parts, and the numerical methods behind them."""
