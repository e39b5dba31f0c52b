"""Target layers: where the plant should settle, and how firm that answer is."""
