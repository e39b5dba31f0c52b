# An open-loop unstable aircraft, flown along a limit on its angle of attack.
#
# The linearised AFTI-16. Its fastest mode grows by 31 % in each sample, so the optimizer plans
# around a stabilising feedback, and the Kalman filter puts its disturbances at the inputs.
format: 1
name: AFTI-16 pitch step
description: >-
  Pitch up by 10 degrees and back, with the angle of attack within 0.5 degrees and the flaperon
  saturating. One controller learns of each step when it comes; the other sees it ahead.
time: {sample: 0.05, duration: 8, unit: s}

inputs:
  elevator: {min: -25, max: 25, unit: deg}
  flaperon: {min: -25, max: 25, unit: deg}
outputs:
  attack: {setpoint: 0, min: -0.5, max: 0.5, unit: deg}
  pitch: {setpoint: 0, unit: deg}

model:                   # states: speed, angle of attack, pitch rate, pitch
  type: state_space
  A:
    - [-0.0151, -60.5651, 0, -32.174]
    - [-0.0001, -1.3411, 0.9929, 0]
    - [0.00018, 43.2541, -0.86939, 0]
    - [0, 0, 1, 0]
  B:                     # a column for each input
    - [-2.516, -13.136]
    - [-0.1689, -0.2514]
    - [-17.251, -1.5766]
    - [0, 0]
  C:
    - [0, 1, 0, 0]
    - [0, 0, 0, 1]

controllers:
  reactive:              # the terminal cost stands for all time after a short horizon
    optimizer: {type: qp, horizon: 10, move_weights: 0.001, terminal: riccati}

  preview:               # starts to pitch up to 20 samples before the setpoint changes
    optimizer: {type: qp, horizon: 20, move_weights: 0.001, preview: true}

events:
  - {at: 1.5, setpoint: {pitch: 10}}
  - {at: 5, setpoint: {pitch: 0}}
