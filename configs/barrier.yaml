# A put that dies if the spot is at or below 75 on any of 24 half-monthly observations.
process:
  class_path: BlackScholes
  init_args: {spot: 100, rate: 0.05, volatility: 0.25}
payoff:
  class_path: KnockOut
  init_args:
    payoff: {class_path: Put, init_args: {strike: 100}}
    lower: 75
    observations: 24
exercise: {maturity: 1, dates: 12}
