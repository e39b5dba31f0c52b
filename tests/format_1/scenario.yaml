# A synthetic scenario that uses most keys of format 1. It must load unchanged for good.
format: 1
name: Format 1
description: A sample that is never edited.
time: {sample: 1, duration: 24, unit: min}
seed: 3

inputs:
  a: {nominal: 1, min: 0, max: 2, max_move: 0.3, unit: kg/s}
  b: {min: -1, max: 1}
disturbances:
  feed: {nominal: 5, measured: true}
outputs:
  y: {nominal: 10, setpoint: 10.5, noise: 0.01}
  z: {min: -0.5, max: 0.5, rank: 2, period: 2, delay: 1}

model:
  type: transfer
  channels:
    y:
      a: {gain: 2, lags: {file: lags.csv}, leads: [1], delay: 0.5}
      b: {num: [0.5], den: [3, 1]}
      feed: 0.3
    z:
      a: {gain: 0.4, lags: [2]}
      b: {gain: 1, lags: [3], delay: 1}

uncertainty:
  gain: {gains: {y: {a: 0.4}}}
  timing: {lags: {y: {a: [1]}}, delays: {z: {b: 0.5}}}
  valves: {at: inputs, weight: {num: [1, 0.1], den: [2, 1]}, structure: diagonal}
performance: {num: [0.4, 0.02], den: [1, 0]}

plant:
  parameters: {gain: 0.5}
  blocks: {valves: {D: 0.5}}

controllers:
  qp:
    estimator: {type: kalman, drift: 0.02, disturbances: outputs}
    target: {type: lp, costs: {a: 1}, period: 2}
    optimizer:
      type: qp
      horizon: 12
      moves: [1, 2, 3]
      output_weights: {y: 1}
      move_weights: 1
      input_weights: 0.1
      softness: {z: 0.1}
      preview: setpoints
      terminal: riccati
    monitors: [{type: margins}, {type: mu}]
  direct:
    period: 4
    estimator: {type: bias, filter: 0.5}
    target: {type: robust_lp, costs: {a: 1}}
    optimizer: {type: direct}
  peak:
    optimizer: {type: peak, horizon: 10, moves: 4, robust: true}
  modal:
    estimator: {type: reduced_order, order: 2}
    optimizer: {type: modal, modes: 1, time_constant: 6}

events:
  - {at: 2, ramp: 4, setpoint: {y: 11}}
  - {at: 4, disturbance: {feed: {file: feed.csv, time: t, column: feed}}}
  - {at: 8, offset: {z: 0.2}, limits: {a: {max: 1.8}}, costs: {a: 2}, parameters: {gain: -0.5}}
  - {at: 12, manual: {b: true}, service: {z: false}, sensor: {y: {drift: 0.01}}, valve: {a: stuck}}
  - {at: 16, manual: {b: false}, service: {z: true}, sensor: {y: ok}, valve: {a: ok}}
