options:
  runs: 2
  sampling: sobol
  sweep: {}
  worst_case: false
  metric: iae
points:
- {}
held: []
notes:
- "2 plants from the uncertainty set (model_error), by scrambled Sobol points. Every controller meets the same plants and the same noise."
version: 0.1.0
