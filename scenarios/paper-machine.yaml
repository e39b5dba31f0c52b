# 101 actuators across a sheet: why a controller must leave the weak modes alone.
#
# The machine, the uncertainty and the 15-mode controller are those of Russell and Braatz (1998),
# "Model reduction for the robustness margin computation of large scale uncertain systems". The
# limits, the streak and the mismatched plant are illustrative.
#
# The strongest mode of the interaction is 570 times the weakest. Inverting a weak mode takes huge
# moves, and a small error in the model reverses its sign. `mpcsim check paper-machine` shows it.
format: 1
name: Paper machine
description: >-
  A streak appears across seven lanes of a sheet whose actuators spread a little differently than
  the model says. Fifteen modes remove half of it and then rest. Inverting all modes never rests,
  and bends the lip as far as it may go. Constrained MPC removes the most.
time: {sample: 0.25, duration: 60}
seed: 0

inputs:                  # every signal of a paper machine is a vector, of 101 unless count says
  slice: {min: -1, max: 1, max_difference: 0.15}    # neighbours may not bend the lip too far
outputs:
  weight: {setpoint: 0, noise: 0.005}

model: {type: paper_machine, lag: 1, delay: 1}    # the interaction is a board machine's

uncertainty:             # 10 % at steady state, and 100 % at high frequency, on both sides
  actuators: {at: inputs, structure: full, weight: &error {num: [0.5, 0.1], den: [0.5, 1]}}
  sensors: {at: outputs, structure: full, weight: *error}

plant:                   # the model's is [1, 0.9, 0.7, 0.8, 1, 0.6, -0.5, -0.4, -0.2, -0.2]
  type: paper_machine
  interaction: [1.05, 0.88, 0.74, 0.76, 0.97, 0.64, -0.45, -0.43, -0.22, -0.16]

controllers:
  15-modes:
    estimator: {type: bias}
    optimizer: {type: modal, modes: 15, time_constant: 2}

  all-modes:
    estimator: {type: bias}
    optimizer: {type: modal, time_constant: 2}

  mpc:                   # no hard cut: the input weight makes it give up on the weakest modes
    period: 1
    estimator: {type: bias, filter: 0.5}
    optimizer: {type: qp, horizon: 8, moves: 2, move_weights: 30, input_weights: 0.1}

  reduced:               # an estimator of 15 states stands in for the model's 202
    period: 1
    estimator: {type: reduced_order, order: 15}
    optimizer: {type: modal, modes: 15, time_constant: 5}

events:
  - at: 2
    offset:
      weight[48]: 0.2
      weight[49]: 0.55
      weight[50]: 0.9
      weight[51]: 1
      weight[52]: 0.9
      weight[53]: 0.55
      weight[54]: 0.2
