# The paper's settings for this experiment, with every addition off. docs/paper.md says which values are ours.
process:
  class_path: BlackScholes
  init_args: {spot: 100, assets: 5, rate: 0.05, dividend_yield: 0.1, volatility: 0.2}
payoff:
  class_path: MaxCall
  init_args: {strike: 100}
exercise: {maturity: 3, dates: 9}
model:
  class_path: MethodII
  init_args:
    substeps: 32
    network:
      continuation_widths: [50, 50, 50]
      martingale_widths: [50, 50, 50]
      activation: softplus
      ridges: 0
      features: false
      skip_zero_payoff: false
    training: {optimizer: adam, learning_rate: 0.003, decay: false, bootstrap: false, patience: 6, epochs: 100}
    valuation: {resample: false, paths: 1_000_000, gap_paths: 1_000_000}
data: {batches: 20, repeats: 20, batch_size: 8192, validation_paths: 2_000}
