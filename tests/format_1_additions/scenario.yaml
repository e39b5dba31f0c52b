# A synthetic unit with the keys that were added to format 1 after its first release.
format: 1
name: Additions to format 1
time: {sample: 1, duration: 30, unit: min}
seed: 5
inputs:
  reflux: {min: -2, max: 2, max_move: 0.5, max_move_down: 0.8}
  steam: {min: -2, max: 2, max_move_up: 0.4}
disturbances:
  feed: {measured: true, noise: 0.05, noise_time: 10}
outputs:
  top: {setpoint: 0, max: 1.2, noise: 0.01, response_time: 2}
  level: {setpoint: 0, min: -1, max: 1}
constraints:
  header: {terms: {reflux: 1, steam: 1}, max: 1.5}
model: {type: transfer, channels: {file: channels.csv}}
uncertainty:
  model_error: {each: {gain: 0.1, delay: 0.5, outputs: [top], sources: [reflux]}}
plant: {parameters: {model_error: 1}}
controllers:
  today:
    optimizer:
      type: pid
      loops:
        reflux: {output: top, gain: 0.6, integral: 8}
        steam: {output: level, gain: -2, integral: 40}
  careful:
    estimator: {type: bias, filter: 0.5, rotation: 0.05}
    optimizer:
      type: robust_qp
      horizon: 15
      moves: 4
      move_weights: 1
      corners: 4
      preview: [setpoints, disturbances, limits]
events:
  - {at: 3, setpoint: {top: 1}}
  - {at: 12, ramp: 5, limits: {top: {max: 0.8}}}
  - {at: 20, tuning: {careful: {move_weights: 5}}}
