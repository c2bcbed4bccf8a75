# A skew, as a table of local volatilities with a row for each time.
process:
  class_path: LocalVolatility
  init_args:
    spot: 100
    rate: 0.05
    volatility:
      times: [0, 1]
      spots: [60, 100, 140]
      values: [[0.40, 0.25, 0.20], [0.32, 0.22, 0.20]]
payoff:
  class_path: Put
  init_args: {strike: 100}
exercise: {maturity: 1, dates: 12}
