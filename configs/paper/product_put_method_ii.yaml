# The paper's settings for this experiment, with every addition off. docs/paper.md says which values are ours.
process:
  class_path: BlackScholes
  init_args: {spot: 1, assets: 20, rate: 0.05, volatility: 0.2}
payoff:
  class_path: ProductPut
  init_args: {strike: 1}
exercise: {maturity: 1, dates: 80}
model:
  class_path: MethodII
  init_args:
    substeps: 1
    network:
      continuation_widths: [20, 20, 20]
      martingale_widths: [20, 20, 20]
      activation: softplus
      ridges: 0
      features: false
      skip_zero_payoff: false
    training: {optimizer: adam, learning_rate: 0.003, decay: false, bootstrap: false, patience: 6, epochs: 100}
    valuation: {resample: false, paths: 1_000_000, gap_paths: 1_000_000}
data: {batches: 20, repeats: 20, batch_size: 8192, validation_paths: 10_000}
