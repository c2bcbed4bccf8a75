# A put on the product of 20 assets. Its true value is 0.150120.
process:
  class_path: BlackScholes
  init_args: {spot: 1, assets: 20, rate: 0.05, volatility: 0.2}
payoff:
  class_path: ProductPut
  init_args: {strike: 1}
exercise: {maturity: 1, dates: 80}
