# A call on the highest of five assets. Try --process.assets 100.
process:
  class_path: BlackScholes
  init_args: {spot: 100, assets: 5, rate: 0.05, dividend_yield: 0.1, volatility: 0.2}
payoff:
  class_path: MaxCall
  init_args: {strike: 100}
exercise: {maturity: 3, dates: 9}
