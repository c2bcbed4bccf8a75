# The callable note of Becker, Cheridito and Jentzen: 7% a year on the worst of five, with a barrier watched daily.
process:
  class_path: BlackScholes
  init_args:
    spot: 100
    assets: 5
    rate: 0
    volatility: 0.2
    correlation: 0.6
    dividends: [{time: 0.5, fraction: 0.05}]
payoff:
  class_path: WorstOfNote
  init_args: {coupon: 7/12, coupon_dates: 12, knock_in: 0.7, observations: 252}
exercise: {maturity: 1, dates: 12, by: issuer}
