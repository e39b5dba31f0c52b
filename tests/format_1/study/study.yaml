options:
  runs: 4
  sampling: sobol
  sweep: {}
  worst_case: false
  metric: iae
points:
- {}
held: []
notes:
- "4 plants from the uncertainty set (gain, timing, valves), by scrambled Sobol points. Every controller meets the same plants and the same noise."
- "Events set gain: a drawn value holds only until then."
version: unknown
