# A gain four times too small makes the LP target cycle; a bias filter or a robust LP cures it.
#
# Example 1 of Al-Shammari and Forbes (2007), "Post-optimality analysis of steady-state linear
# target calculation in model predictive control".
#
# With y on its limit, each correction of the bias is multiplied by 1 - filter * (-2 / -0.5) on
# its way round the loop. That is -3 without a filter, so the targets overshoot until they bounce
# between (1, 1) and (-1, -1). Any filter below 0.5 settles. Try:
#
#   mpcsim check siso-mismatch
#   mpcsim run siso-mismatch --set controllers.filtered.estimator.filter=0.6
format: 1
name: Cycling from a wrong gain
description: >-
  The plant's gain is -2, and the model's is -0.5. Every controller has the same costs and
  period. Two of them cycle. The one that takes only part of each new bias settles at u = -0.5, y = 1, and
  so does the one that holds the limits for every gain in the uncertainty.
time: {sample: 2, duration: 1600}

inputs:
  u: {min: -1, max: 1}
outputs:
  y: {nominal: 1, min: -1, max: 1}

model:                   # y = 1 - 0.5 u at steady state
  type: transfer
  channels:
    y:
      u: {gain: -0.5, lags: [5]}

uncertainty:             # the gain is somewhere from -2 to 1
  gain: {gains: {y: {u: 1.5}}}

plant:                   # the gain is -0.5 - 1.5 = -2
  parameters: {gain: -1}

events:                  # the plant is y = -2 u, so it lies 1 below the model's operating point
  - {at: 0, offset: {y: -1}}

controllers:
  target-only:           # waits for the steady state, then jumps to the new target
    period: 100
    estimator: {type: bias}
    target: {type: lp, costs: {u: 2, y: 3}}
    optimizer: {type: direct}

  mpc:                   # gentler, but it follows a target that cycles
    period: 100
    estimator: {type: bias}
    target: {type: lp, costs: {u: 2, y: 3}}
    optimizer: {type: qp, horizon: 20, moves: 10, move_weights: 0.03}

  filtered:              # one cure: the multiplier is 1 - 0.4 * 4 = -0.6
    period: 100
    estimator: {type: bias, filter: 0.4}
    target: {type: lp, costs: {u: 2, y: 3}}
    optimizer: {type: direct}

  robust:                # another: move only as far as is safe for every gain from -2 to 1
    period: 100
    estimator: {type: bias}
    target: {type: robust_lp, costs: {u: 2, y: 3}}
    optimizer: {type: direct}
