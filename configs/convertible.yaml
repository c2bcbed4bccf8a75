# The convertible bond of Ayache, Forsyth and Vetzal (2003), decided monthly.
process: {class_path: BlackScholes, spot: 100, rate: 0.05, volatility: 0.2}
payoff:
  class_path: Convertible
  coupon: 0.08
  start: 0
  end: 5
  frequency: 2
  conversion_ratio: 1
  hazard: 0.02
  calls: [{start: 2, end: 5, price: 110}]
  puts: [{date: 3, price: 105}]
exercise: {maturity: 5, dates: 60}
