# Three unlike, correlated assets, and uneven exercise dates.
process:
  class_path: BlackScholes
  init_args:
    names: [ALFA, BRAVO, CORE]
    spot: [4200, 5100, 3900]
    rate: 3%
    volatility: [18%, 24%, 31%]
    dividend_yield: [1%, 2%, 0]
    correlation: [[1, 0.7, 0.4], [0.7, 1, 0.5], [0.4, 0.5, 1]]
payoff:
  class_path: BasketPut
  init_args: {strike: 4400, weights: [0.5, 0.3, 0.2]}
exercise: {maturity: 1.5, dates: [1/12, 0.25, 0.5, 1, 1.5]}
