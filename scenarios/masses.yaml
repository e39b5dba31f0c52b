# Six undamped masses on springs, with saturating actuators: the speed benchmark.
#
# Unit masses stand in a row between two walls, joined by unit springs. Three actuators pull
# between masses 1 and 2, 3 and 5, and 4 and 6. A signal with `count` is a vector, and a weight, a
# limit or an event on its name holds for all its elements.
format: 1
name: Oscillating masses
description: >-
  Move six masses from one rest position to another without leaving them ringing. With no target
  layer, the input weight pulls the forces toward zero and leaves an offset; a target layer finds
  the forces that the setpoints need, and takes the offset away.
time: {sample: 0.5, duration: 120, unit: s}

inputs:
  force: {count: 3, min: -0.5, max: 0.5}
outputs:
  position: {count: 6, setpoint: 0}
  velocity: {count: 6, setpoint: 0}

model:                   # states: the positions, then the velocities
  type: state_space
  A:
    - [ 0,  0,  0,  0,  0,  0,  1,  0,  0,  0,  0,  0]
    - [ 0,  0,  0,  0,  0,  0,  0,  1,  0,  0,  0,  0]
    - [ 0,  0,  0,  0,  0,  0,  0,  0,  1,  0,  0,  0]
    - [ 0,  0,  0,  0,  0,  0,  0,  0,  0,  1,  0,  0]
    - [ 0,  0,  0,  0,  0,  0,  0,  0,  0,  0,  1,  0]
    - [ 0,  0,  0,  0,  0,  0,  0,  0,  0,  0,  0,  1]
    - [-2,  1,  0,  0,  0,  0,  0,  0,  0,  0,  0,  0]
    - [ 1, -2,  1,  0,  0,  0,  0,  0,  0,  0,  0,  0]
    - [ 0,  1, -2,  1,  0,  0,  0,  0,  0,  0,  0,  0]
    - [ 0,  0,  1, -2,  1,  0,  0,  0,  0,  0,  0,  0]
    - [ 0,  0,  0,  1, -2,  1,  0,  0,  0,  0,  0,  0]
    - [ 0,  0,  0,  0,  1, -2,  0,  0,  0,  0,  0,  0]
  B:
    - [ 0,  0,  0]
    - [ 0,  0,  0]
    - [ 0,  0,  0]
    - [ 0,  0,  0]
    - [ 0,  0,  0]
    - [ 0,  0,  0]
    - [ 1,  0,  0]
    - [-1,  0,  0]
    - [ 0,  1,  0]
    - [ 0,  0,  1]
    - [ 0, -1,  0]
    - [ 0,  0, -1]
  C:
    - [ 1,  0,  0,  0,  0,  0,  0,  0,  0,  0,  0,  0]
    - [ 0,  1,  0,  0,  0,  0,  0,  0,  0,  0,  0,  0]
    - [ 0,  0,  1,  0,  0,  0,  0,  0,  0,  0,  0,  0]
    - [ 0,  0,  0,  1,  0,  0,  0,  0,  0,  0,  0,  0]
    - [ 0,  0,  0,  0,  1,  0,  0,  0,  0,  0,  0,  0]
    - [ 0,  0,  0,  0,  0,  1,  0,  0,  0,  0,  0,  0]
    - [ 0,  0,  0,  0,  0,  0,  1,  0,  0,  0,  0,  0]
    - [ 0,  0,  0,  0,  0,  0,  0,  1,  0,  0,  0,  0]
    - [ 0,  0,  0,  0,  0,  0,  0,  0,  1,  0,  0,  0]
    - [ 0,  0,  0,  0,  0,  0,  0,  0,  0,  1,  0,  0]
    - [ 0,  0,  0,  0,  0,  0,  0,  0,  0,  0,  1,  0]
    - [ 0,  0,  0,  0,  0,  0,  0,  0,  0,  0,  0,  1]

controllers:
  plain:                 # the benchmark's controller: unit weights, and 30 moves
    optimizer: &regulator {type: qp, horizon: 30, output_weights: 1, input_weights: 1}

  with-target:           # no costs: it only turns setpoints into input targets
    target: {type: lp}
    optimizer: *regulator

events:                  # rest positions that forces of +-(0.42, -0.28, 0.28) hold
  - {at: 5, setpoint: {position: [0.06, -0.3, -0.24, 0.1, 0.16, -0.06]}}
  - {at: 60, setpoint: {position: [-0.06, 0.3, 0.24, -0.1, -0.16, 0.06]}}
