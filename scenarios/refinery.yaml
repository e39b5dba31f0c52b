# A synthetic unit of refinery size: 40 inputs, 8 measured disturbances and 80 limited outputs.
#
# Eight linked columns, each an element of every signal. All numbers are made up. The channels are
# in the two tables beside this file: about 30 % of those possible, with dead times to 30 minutes.
# The plant's gains and lags are up to 20 % off, and its dead times up to 2 minutes. Try:
#
#   mpcsim run refinery --set 'controllers.dmc.estimator={type: kalman}'
format: 1
name: Synthetic refinery unit
description: >-
  A ranked LP pushes the feed of eight columns against their limits, and a dynamic optimizer takes
  them there. The feed then warms, two levels start to drift unmeasured, and fuel doubles in price.
time: {sample: 1, duration: 600, unit: min}

inputs:
  feed: {count: 8, nominal: 100, min: 80, max: 120, max_move: 1, unit: t/h}
  reflux: {count: 8, nominal: 60, min: 45, max: 75, max_move: 1, unit: t/h}
  duty: {count: 8, nominal: 20, min: 15, max: 25, max_move: 0.3, unit: MW}
  draw: {count: 8, nominal: 25, min: 17, max: 33, max_move: 0.5, unit: t/h}
  bottoms: {count: 8, nominal: 50, min: 25, max: 75, max_move: 2, unit: t/h}
disturbances:
  feed_temp: {count: 8, nominal: 180, measured: true, unit: °C}
outputs:                 # rank 1 is safety, 2 is equipment, and 3 is product quality
  pressure: {count: 8, nominal: 250, min: 230, max: 265, noise: 0.1, unit: kPa}
  tube_temp: {count: 8, nominal: 520, min: 480, max: 540, noise: 0.2, unit: °C}
  level: {count: 8, nominal: 50, setpoint: 50, min: 30, max: 70, noise: 0.02, unit: "%"}
  flooding: {count: 8, nominal: 75, max: 83, noise: 0.1, rank: 2, unit: "%"}
  coolant_valve: {count: 8, nominal: 70, min: 10, max: 88, noise: 0.1, rank: 2, unit: "%"}
  top_temp: {count: 8, nominal: 110, min: 104, max: 116, noise: 0.05, rank: 2, unit: °C}
  bottom_temp: {count: 8, nominal: 320, min: 312, max: 328, noise: 0.05, rank: 2, unit: °C}
  top_impurity: {count: 8, nominal: 2, max: 2.5, noise: 0.01, rank: 3, unit: "%"}
  side_endpoint: {count: 8, nominal: 240, min: 232, max: 245, noise: 0.05, rank: 3, unit: °C}
  bottom_impurity: {count: 8, nominal: 3, max: 3.6, noise: 0.01, rank: 3, unit: "%"}

model: {type: transfer, channels: {file: refinery-model.csv}}
plant: {type: transfer, channels: {file: refinery-plant.csv}}

controllers:
  dmc:
    estimator: {type: bias, filter: 0.3, rotation: 0.03}    # rotation corrects a level's slope
    target: {type: lp, costs: {feed: -10, reflux: 0.5, duty: 12, draw: -6}}
    optimizer:
      type: qp
      horizon: 120
      moves: [1, 1, 2, 2, 4, 6, 8, 12, 24, 60]
      output_weights: {level: 0.05, top_impurity: 1, side_endpoint: 0.02, bottom_impurity: 1}
      move_weights: {feed: 2, reflux: 2, duty: 20, draw: 8, bottoms: 0.5}
      input_weights: {feed: 0.005, reflux: 0.005, duty: 0.05, draw: 0.02, bottoms: 0.001}
      softness: {
        pressure: 0.5, tube_temp: 1, level: 1, flooding: 0.5, coolant_valve: 2, top_temp: 0.5,
        bottom_temp: 0.5, top_impurity: 0.02, side_endpoint: 1, bottom_impurity: 0.02,
      }

events:
  - {at: 200, disturbance: {feed_temp: 184}}
  - {at: 300, ramp: 300, offset: {"level[2]": 15, "level[6]": -15}}
  - {at: 420, costs: {duty: 24}}
