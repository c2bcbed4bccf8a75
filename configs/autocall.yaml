# A phoenix autocall: quarterly coupons with memory, and a knock-in at maturity alone. Nobody has a decision to make.
process:
  class_path: BlackScholes
  init_args: {spot: 100, rate: 0.03, dividend_yield: 0.01, volatility: 0.25}
payoff:
  class_path: WorstOfNote
  init_args: {coupon: 2, coupon_dates: 12, coupon_barrier: 0.8, memory: true, autocall: 1, knock_in: 0.6}
exercise: {maturity: 3, dates: 1, by: issuer}
