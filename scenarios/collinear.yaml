# Two tray temperatures that answer almost alike, and a target that jumps until the gains are mended.
#
# All numbers are synthetic. In the model, duty and reflux move the two temperatures in ratios that
# differ by 3 %, which is less than the error of the gains. The target takes that difference for a
# degree of freedom, and spends most of the range of both inputs on a fraction of a degree. Try:
#
#   mpcsim check collinear --repair mended.yaml
#   mpcsim run mended.yaml
format: 1
name: Near-collinear temperatures
description: >-
  Keep the top of a column below its limit and a lower tray above its own, with the least duty,
  while a small unmeasured upset on the tray comes and goes.
time: {sample: 1, duration: 600, unit: min}

inputs:
  duty: {nominal: 20, min: 16, max: 24, max_move: 0.2, unit: MW}
  reflux: {nominal: 60, min: 45, max: 75, max_move: 0.5, unit: t/h}
outputs:
  top_temp: {nominal: 110, max: 110, noise: 0.02, unit: °C}
  tray_temp: {nominal: 135, min: 135, noise: 0.02, rank: 2, unit: °C}

model:
  type: transfer
  channels:
    top_temp:
      duty: {gain: 2.0, lags: [10], delay: 2}
      reflux: {gain: -0.8, lags: [8], delay: 1}
    tray_temp:
      duty: {gain: 3.1, lags: [9], delay: 1}
      reflux: {gain: -1.2, lags: [11], delay: 2}

uncertainty:             # each gain is known to 5 %, but one only to 8 %
  top_duty: {gains: {top_temp: {duty: 0.1}}}
  top_reflux: {gains: {top_temp: {reflux: 0.04}}}
  tray_duty: {gains: {tray_temp: {duty: 0.25}}}
  tray_reflux: {gains: {tray_temp: {reflux: 0.06}}}

plant:                   # both temperatures follow one composition, so its ratios are equal
  parameters: {top_duty: -0.6, top_reflux: 0.6, tray_duty: -0.16, tray_reflux: -0.4}

controllers:
  mpc:
    estimator: {type: bias, filter: 0.2}
    target: {type: lp, costs: {duty: 1}}
    optimizer: {type: qp, horizon: 60, moves: [1, 2, 4, 8], move_weights: 30, input_weights: 1}

events:
  - {at: 150, offset: {tray_temp: 0.3}}
  - {at: 300, offset: {tray_temp: -0.2}}
  - {at: 450, offset: {tray_temp: 0.3}}
