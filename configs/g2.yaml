# The swaption of hull_white.yaml under two factors, which is G2++.
process:
  class_path: HullWhite
  init_args:
    rate: {times: [1, 5, 10, 30], zero_rates: [0.03, 0.034, 0.037, 0.039]}
    mean_reversion: [0.5, 0.04]
    volatility: [0.012, 0.011]
    correlation: -0.7
payoff:
  class_path: Swaption
  init_args: {strike: 0.04, start: 1, end: 10, frequency: 1, side: payer, notional: 10000}
exercise: {maturity: 9, opens: 1, dates: 9}
