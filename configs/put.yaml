# A put with 50 exercise dates. Its true value is 4.477811.
process:
  class_path: BlackScholes
  init_args: {spot: 36, rate: 0.06, volatility: 0.2}
payoff:
  class_path: Put
  init_args: {strike: 40}
exercise: {maturity: 1.0, dates: 50}
