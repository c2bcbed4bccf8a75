# The certificate is for 50 dates. A second fit, on 25, extrapolates to continuous exercise (4.4866).
process:
  class_path: BlackScholes
  init_args: {spot: 36, rate: 0.06, volatility: 0.2}
payoff:
  class_path: Put
  init_args: {strike: 40}
exercise: {maturity: 1, dates: 50, american: true}
