# A nonlinear exothermic reactor with an integrating level, held without offset.
#
# The equations and the 10% rise in feed are those of Pannocchia and Rawlings (2003). The limits,
# the noise, the tuning and the other events are illustrative. Every time is in minutes.
format: 1
name: Exothermic reactor
description: >-
  Hold the concentration and the level through an unmeasured rise in feed, a setpoint step and a
  fouled cooling jacket, with a linear model of a plant that is not linear.
time: {sample: 1, duration: 160, unit: min}
seed: 0

inputs:
  coolant: {nominal: 300, min: 290, max: 306, max_move: 2, unit: K}
  outflow: {nominal: 0.1, min: 0.07, max: 0.13, unit: m3/min}
disturbances:            # not measured, so the estimator has to find it
  feed: {nominal: 0.1, unit: m3/min}
outputs:                 # the nominal values must be a steady state of the plant
  concentration: {nominal: 0.877825, setpoint: 0.877825, noise: 0.0001, unit: kmol/m3}
  temperature: {nominal: 324.4966, max: 335, noise: 0.02, unit: K}
  level: {nominal: 0.659, setpoint: 0.659, noise: 0.0005, unit: m}

plant:
  type: reactor
  signals:               # the equations' own name for each signal
    {coolant: Tc, outflow: F, feed: F0, concentration: c, temperature: T, level: h}
  parameters: {U: 54.94} # any that is left out has its published value

model: {type: linearized}      # the plant's equations, linearised at the nominal values

uncertainty:
  valves: {at: inputs, weight: 0.1}

controllers:
  mpc:
    # The level integrates, so an upset of it is taken to act on the inputs. With one disturbance
    # for each of the three sensors, no offset is left.
    estimator: {type: kalman}
    optimizer:
      type: qp
      horizon: 20
      moves: 6
      output_weights: {concentration: 10000, level: 400}   # 1 / (an error that matters)^2
      move_weights: {coolant: 1, outflow: 20000}

events:
  - {at: 10, disturbance: {feed: 0.11}}
  - {at: 60, setpoint: {concentration: 0.9}}
  - {at: 110, parameters: {U: 49}}       # the jacket fouls, and the controller is not told
