# A put under stochastic volatility. Finite differences give 1.6395.
process:
  class_path: Heston
  init_args:
    spot: 100
    rate: 0.1
    variance: 0.01
    long_run_variance: 0.01
    mean_reversion: 2
    vol_of_vol: 0.2
    correlation: -0.3
payoff:
  class_path: Put
  init_args: {strike: 100}
exercise: {maturity: 1, dates: 10}
