# A Bermudan payer swaption, 1 into 9 years, under Hull-White. On this notional the price is in basis points.
process:
  class_path: HullWhite
  init_args:
    rate: {times: [1, 5, 10, 30], zero_rates: [0.03, 0.034, 0.037, 0.039]}
    mean_reversion: 0.03
    volatility: 0.01
payoff:
  class_path: Swaption
  init_args: {strike: 0.04, start: 1, end: 10, frequency: 1, side: payer, notional: 10000}
exercise: {maturity: 9, opens: 1, dates: 9}
