# A year of gas storage, decided daily. It starts half full, and must end so.
process:
  class_path: MeanReverting
  forward: {times: [0.25, 0.5, 0.75, 1], values: [34, 27, 26, 33]}  # each holds up to its time
  rate: 0.03
  mean_reversion: 8
  volatility: 0.9
payoff:
  class_path: Storage
  capacity: 100
  injection: 1  # the most on one date
  withdrawal: 2
  inventory: 50
  final: 50
  injection_cost: 0.2
  withdrawal_cost: 0.1
exercise: {maturity: 1, dates: 365}
