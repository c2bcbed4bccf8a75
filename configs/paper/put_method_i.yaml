# The paper's settings for this experiment, with every addition off. docs/paper.md says which values are ours.
process:
  class_path: BlackScholes
  init_args: {spot: 36, rate: 0.06, volatility: 0.2}
payoff:
  class_path: Put
  init_args: {strike: 40}
exercise: {maturity: 1, dates: 50}
model:
  class_path: MethodI
  init_args:
    substeps: 1
    network:
      continuation_widths: [20, 20]
      martingale_widths: [20, 20]
      activation: softplus
      ridges: 0
      features: false
      skip_zero_payoff: false
    training: {optimizer: adam, learning_rate: 0.005, decay: false, bootstrap: false, patience: 20, epochs: 300}
    valuation: {resample: false, paths: 1_000_000, gap_paths: 1_000_000}
data: {paths: 100_000, batch_size: 5000, validation_paths: 20_000}
