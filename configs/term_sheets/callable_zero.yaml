# A zero-coupon bond that accretes at 4.2% a year, and that its issuer may call at the accreted value.
process:
  class_path: HullWhite
  rate: {times: [1, 5, 10, 30], zero_rates: [3%, 3.4%, 3.7%, 3.9%]}
  mean_reversion: 0.03
  volatility: 100bp
payoff:
  class_path: TermSheet
  terms: {accretion: 4.2%}
  events:
    - dates: [2, 3, 4, 5, 6, 7, 8, 9]
      issuer_may: 100 * (1 + accretion) ** time
    - dates: [10]
      do: pay(100 * (1 + accretion) ** 10)
