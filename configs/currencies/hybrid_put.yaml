# A Bermudan put on a share, under a Hull-White rate that is correlated with it. Its true value is 18.6789.
process:
  class_path: CrossAsset
  rates:
    EUR: {rate: 4%, mean_reversion: 0.05, volatility: 150bp}
  shares:
    A: {spot: 100, volatility: 25%, dividend_yield: 1%}
  correlation: [[EUR, A, 0.4]]
payoff: {class_path: Put, strike: 105}
exercise: {maturity: 5, dates: 10}
