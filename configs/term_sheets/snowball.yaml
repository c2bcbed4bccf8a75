# A callable snowball: each coupon is the last one, plus a step, less the one-year rate, and is never negative.
process:
  class_path: HullWhite
  rate: {times: [1, 5, 10, 30], zero_rates: [3%, 3.4%, 3.7%, 3.9%]}
  mean_reversion: 0.03
  volatility: 100bp
payoff:
  class_path: TermSheet
  terms: {step: [3%, 3.25%, 3.5%, 3.75%, 4%]}
  state: {coupon: 6%}
  events:
    - dates: [1, 2, 3, 4, 5, 6]
      do: pay(100 * coupon)
    - dates: [1, 2, 3, 4, 5]
      do: coupon = max(coupon + step - swap_rate(1), 0)
    - {dates: [1, 2, 3, 4, 5], issuer_may: 100}
    - {dates: [6], do: pay(100)}
