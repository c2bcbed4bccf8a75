# A callable power reverse dual-currency note, whose coupon in yen rises with the dollar. Its true value is 97.4973.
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
    - {dates: 10, do: 'pay(max(12 * fx("USDJPY") / 105 - 8, 0))'}
    - {dates: [1, 2, 3, 4, 5, 6, 7, 8, 9], issuer_may: 100}
    - {dates: [10], do: pay(100)}
exercise: {maturity: 10}
