# A quarterly Bermudan payer swaption, 1 into 5 years, in a LIBOR market model with two factors.
process:
  class_path: LiborMarket
  init_args:
    rate: {times: [1, 2, 5, 10], discount_factors: [0.9704, 0.9399, 0.8437, 0.6907]}
    frequency: 4
    loadings: {times: [0, 2, 10], values: [[0.14, 0.08], [0.17, 0.03], [0.14, -0.05]]}  # by time to fixing
    shift: 0.02
payoff:
  class_path: Swaption
  init_args: {strike: 0.035, start: 1, end: 6, frequency: 4, side: payer, notional: 10000}
exercise: {maturity: 5.75, opens: 1, dates: 20}
