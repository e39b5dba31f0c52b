# The Shell heavy oil fractionator: 7 outputs, 3 inputs, long dead times and uncertain gains.
#
# The model, its gain uncertainty and the limits are those of Prett and Morari (1987), in scaled
# deviations. The economic aim, and a move limit of 0.05 a minute, are illustrative.
#
# Two setpoints leave one of the three inputs free, and the target spends it on the least bottoms
# duty. If it cannot have everything, it gives up the setpoints first, then the limits of rank 2.
#
# All three controllers have the same period, filter and softness, and move the inputs about as far.
# This is one plant of many, and a kind one for the robust controllers. For the others, try:
#
#   mpcsim compare shell --sampling corners --metric limit_violation
format: 1
name: Shell heavy oil fractionator
description: >-
  Hold both end points at zero with the least bottoms duty, through two unmeasured changes in the
  reflux duties, on a column whose gains are all wrong. The top analyser is out during the second.
time: {sample: 4, duration: 1600, unit: min}
seed: 0

inputs:
  top_draw: {min: -0.5, max: 0.5, max_move: 0.2}
  side_draw: {min: -0.5, max: 0.5, max_move: 0.2}
  bottoms_duty: {min: -0.5, max: 0.5, max_move: 0.2}
disturbances:            # not measured: the filter infers them from the fast temperatures
  inter_duty: {}
  upper_duty: {}
outputs:
  top_end: {setpoint: 0, min: -0.5, max: 0.5}
  side_end: {setpoint: 0}
  top_temp: {}           # these four are measured, but not controlled
  upper_temp: {}
  side_temp: {}
  inter_temp: {}
  bottoms_temp: {min: -0.5, rank: 2}

model:
  type: transfer
  channels:
    top_end:
      top_draw: {gain: 4.05, lags: [50], delay: 27}
      side_draw: {gain: 1.77, lags: [60], delay: 28}
      bottoms_duty: {gain: 5.88, lags: [50], delay: 27}
      inter_duty: {gain: 1.20, lags: [45], delay: 27}
      upper_duty: {gain: 1.44, lags: [40], delay: 27}
    side_end:
      top_draw: {gain: 5.39, lags: [50], delay: 18}
      side_draw: {gain: 5.72, lags: [60], delay: 14}
      bottoms_duty: {gain: 6.90, lags: [40], delay: 15}
      inter_duty: {gain: 1.52, lags: [25], delay: 15}
      upper_duty: {gain: 1.83, lags: [20], delay: 15}
    top_temp:
      top_draw: {gain: 3.66, lags: [9], delay: 2}
      side_draw: {gain: 1.65, lags: [30], delay: 20}
      bottoms_duty: {gain: 5.53, lags: [40], delay: 2}
      inter_duty: {gain: 1.16, lags: [11], delay: 0}
      upper_duty: {gain: 1.27, lags: [6], delay: 0}
    upper_temp:
      top_draw: {gain: 5.92, lags: [12], delay: 11}
      side_draw: {gain: 2.54, lags: [27], delay: 12}
      bottoms_duty: {gain: 8.10, lags: [20], delay: 2}
      inter_duty: {gain: 1.73, lags: [5], delay: 0}
      upper_duty: {gain: 1.79, lags: [19], delay: 0}
    side_temp:
      top_draw: {gain: 4.13, lags: [8], delay: 5}
      side_draw: {gain: 2.38, lags: [19], delay: 7}
      bottoms_duty: {gain: 6.23, lags: [10], delay: 2}
      inter_duty: {gain: 1.31, lags: [2], delay: 0}
      upper_duty: {gain: 1.26, lags: [22], delay: 0}
    inter_temp:
      top_draw: {gain: 4.06, lags: [13], delay: 8}
      side_draw: {gain: 4.18, lags: [33], delay: 4}
      bottoms_duty: {gain: 6.53, lags: [9], delay: 1}
      inter_duty: {gain: 1.19, lags: [19], delay: 0}
      upper_duty: {gain: 1.17, lags: [24], delay: 0}
    bottoms_temp:
      top_draw: {gain: 4.38, lags: [33], delay: 20}
      side_draw: {gain: 4.42, lags: [44], delay: 22}
      bottoms_duty: {gain: 7.20, lags: [19], delay: 0}
      inter_duty: {gain: 1.14, lags: [27], delay: 0}
      upper_duty: {gain: 1.26, lags: [32], delay: 0}

uncertainty:             # one real parameter moves each whole column of gains
  top_draw_gain:
    gains:
      top_end: {top_draw: 2.11}
      side_end: {top_draw: 3.29}
      top_temp: {top_draw: 2.29}
      upper_temp: {top_draw: 2.34}
      side_temp: {top_draw: 1.71}
      inter_temp: {top_draw: 2.39}
      bottoms_temp: {top_draw: 3.11}
  side_draw_gain:
    gains:
      top_end: {side_draw: 0.39}
      side_end: {side_draw: 0.57}
      top_temp: {side_draw: 0.35}
      upper_temp: {side_draw: 0.24}
      side_temp: {side_draw: 0.93}
      inter_temp: {side_draw: 0.35}
      bottoms_temp: {side_draw: 0.73}
  bottoms_duty_gain:
    gains:
      top_end: {bottoms_duty: 0.59}
      side_end: {bottoms_duty: 0.89}
      top_temp: {bottoms_duty: 0.67}
      upper_temp: {bottoms_duty: 0.32}
      side_temp: {bottoms_duty: 0.30}
      inter_temp: {bottoms_duty: 0.72}
      bottoms_temp: {bottoms_duty: 1.33}
  inter_duty_gain:
    gains:
      top_end: {inter_duty: 0.12}
      side_end: {inter_duty: 0.13}
      top_temp: {inter_duty: 0.08}
      upper_temp: {inter_duty: 0.02}
      side_temp: {inter_duty: 0.03}
      inter_temp: {inter_duty: 0.08}
      bottoms_temp: {inter_duty: 0.18}
  upper_duty_gain:
    gains:
      top_end: {upper_duty: 0.16}
      side_end: {upper_duty: 0.13}
      top_temp: {upper_duty: 0.08}
      upper_temp: {upper_duty: 0.04}
      side_temp: {upper_duty: 0.02}
      inter_temp: {upper_duty: 0.01}
      bottoms_temp: {upper_duty: 0.18}

plant:
  parameters:
    top_draw_gain: -0.5
    side_draw_gain: -1
    bottoms_duty_gain: 1
    inter_duty_gain: 1
    upper_duty_gain: 1

controllers:
  qp:
    estimator: &filter {type: kalman, disturbances: modelled}
    target: {type: lp, costs: {bottoms_duty: 1}}
    optimizer: &qp
      type: qp
      horizon: 60
      moves: [1, 1, 2, 4, 8]     # blocks: fine at first, and the last is held to the horizon
      output_weights: {top_end: 1, side_end: 1}
      move_weights: 60
      input_weights: 0.5         # pulls the inputs to their economic target
      softness: 0.2

  robust-lp:             # of the targets that meet the setpoints, it takes the safest for every gain
    estimator: *filter
    target: {type: robust_lp, costs: {bottoms_duty: 1}, setpoints_first: true}
    optimizer: *qp

  peak:                  # plans for the worst gains: the least peak error on this plant
    estimator: *filter
    target: {type: lp, costs: {bottoms_duty: 1}}
    optimizer:
      type: peak
      robust: true
      horizon: 40
      moves: 8
      output_weights: {top_end: 1, side_end: 1}
      move_weights: 5
      input_weights: 40          # must rival the doubt that a move adds, or the inputs only creep
      softness: 0.2
      final_weight: 16

events:
  - {at: 400, disturbance: {inter_duty: 0.5, upper_duty: 0.5}}
  - {at: 800, sensor: {top_end: missing}}    # the analyser fails; the other six readings still count
  - {at: 900, ramp: 100, disturbance: {inter_duty: -0.3, upper_duty: -0.3}}
  - {at: 1250, sensor: {top_end: ok}}        # the error that built up unseen is now removed
