# A year of daily gas at a fixed price of 30. The buyer may take on at most 100 days, and must take on at least 80.
process:
  class_path: MeanReverting
  init_args:
    forward: {times: [0.25, 0.5, 0.75, 1], values: [34, 27, 26, 33]}  # each holds up to its time
    rate: 0.03
    mean_reversion: 8
    volatility: 0.9
payoff:
  class_path: Forward
  init_args: {strike: 30}
exercise: {maturity: 1, dates: 365, rights: 100, min_rights: 80}
