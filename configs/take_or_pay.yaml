# The buyer takes 1 to 3 units of gas a week at a price of 31, and at most 130 in all. Each unit short of 110 costs 3.
process:
  class_path: MeanReverting
  forward: {times: [0.25, 0.5, 0.75, 1], values: [34, 27, 26, 33]}  # each holds up to its time
  rate: 0.03
  mean_reversion: 8
  volatility: 0.9
payoff: {class_path: Swing, strike: 31, daily: [1, 3], total: [110, 130], shortfall_penalty: 3}
exercise: {maturity: 1, dates: 52}
