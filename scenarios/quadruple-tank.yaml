# Four nonlinear tanks whose pumps mostly feed the wrong side: a right-half-plane zero.
#
# The equations and both valve settings are Johansson's (2000). The limits, the noise, the tuning
# and the events are illustrative. Every time is in seconds.
format: 1
name: Quadruple tank, non-minimum phase
description: >-
  Raise one lower level and hold the other, then meet a leak. Most of each pump's flow reaches the
  opposite tank late, through an upper one, so the held level must first give way. A controller
  that looks only a short way ahead will not let it, and ends with a pump at its limit.
time: {sample: 10, duration: 4000, unit: s}
seed: 0

inputs:                  # each is named as in the plant's equations
  v1: {nominal: 3.15, min: 1, max: 5, max_move: 0.25, unit: V}
  v2: {nominal: 3.15, min: 1, max: 5, max_move: 0.25, unit: V}
outputs:                 # the nominal values must be a steady state of the plant
  h1: {nominal: 12.44186, setpoint: 12.44186, noise: 0.01, unit: cm}
  h2: {nominal: 13.16681, setpoint: 13.16681, noise: 0.01, unit: cm}
  h3: {nominal: 4.730261, max: 20, measured: false, unit: cm}     # the upper tanks have no sensors
  h4: {nominal: 4.986334, max: 20, measured: false, unit: cm}

# For the minimum-phase setting, remove the parameters, make both nominal voltages 3, and the
# nominal levels 12.26297, 12.78316, 1.633941 and 1.409045.
plant:
  type: quadruple_tank
  parameters: {k1: 3.14, k2: 3.29, gamma1: 0.43, gamma2: 0.34}

model: {type: linearized}      # the plant's equations, linearised at the nominal values

uncertainty:
  pumps: {at: inputs, weight: 0.1}

controllers:
  far-sighted:           # sees past the inverse response
    optimizer: {type: qp, horizon: 80, moves: [1, 1, 2, 4, 8, 16], move_weights: 10}
  short-sighted:         # follows the first response, and drives the pumps apart the wrong way
    optimizer: {type: qp, horizon: 8, moves: 4, move_weights: 10}

events:
  - {at: 200, setpoint: {h1: 13.5}}
  - {at: 2200, parameters: {a2: 0.06}}   # tank 2 springs a leak: its outlet was 0.057 cm2
