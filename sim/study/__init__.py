"""Studies over many plants, behind `mpcsim compare`."""
