# A put on a stock that crashes about once in ten years. Its true value is 3.228596.
process:
  class_path: Merton
  init_args: {spot: 100, rate: 0.05, volatility: 0.15, jump_intensity: 0.1, jump_mean: -0.9, jump_volatility: 0.45}
payoff:
  class_path: Put
  init_args: {strike: 100}
exercise: {maturity: 0.25, dates: 10}
