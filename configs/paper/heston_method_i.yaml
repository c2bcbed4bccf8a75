# The paper's settings for this experiment, with every addition off. docs/paper.md says which values are ours.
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
model:
  class_path: MethodI
  init_args:
    substeps: 10
    network:
      continuation_widths: [50, 50]
      martingale_widths: [50, 50]
      activation: softplus
      ridges: 0
      features: false
      skip_zero_payoff: false
    training: {optimizer: adam, learning_rate: 0.005, decay: false, bootstrap: false, patience: 5, epochs: 300}
    valuation: {resample: false, paths: 1_000_000, gap_paths: 1_000_000}
data: {paths: 1_000_000, batch_size: 10000, validation_paths: 100_000}
