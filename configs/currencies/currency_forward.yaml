# A forward purchase of one dollar for 80 yen in ten years. It is worth 105 exp(-0.5) - 80 exp(-0.2) = -1.81274.
process:
  class_path: CrossAsset
  rates:
    JPY: {rate: 2%, mean_reversion: 0.01, volatility: 70bp}
    USD: {rate: 5%, mean_reversion: 0.05, volatility: 120bp}
  fx:
    USDJPY: {spot: 105, volatility: 10%}
  correlation: [[JPY, USD, 0.25], [JPY, USDJPY, -0.15], [USD, USDJPY, -0.15]]
payoff:
  class_path: TermSheet
  events:
    - {dates: [10], do: pay(1), currency: USD}
    - {dates: [10], do: pay(-80)}
