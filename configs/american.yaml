# Continuous exercise, which is worth 4.48667. The price is still that of the 50 dates. For the American interval to
# meet the tolerance, the contract is fitted again on as many dates as that takes.
process:
  class_path: BlackScholes
  init_args: {spot: 36, rate: 0.06, volatility: 0.2}
payoff:
  class_path: Put
  init_args: {strike: 40}
exercise: {maturity: 1, dates: 50, american: true}
model:
  class_path: MethodII
  init_args: {tolerance: 0.006}
