# A cross-currency swap that receives a yearly dollar rate on 1 million, and pays 2% on 105 million yen.
# The notionals have been exchanged, and go back after five years. Each dollar coupon is fixed a year before it is paid.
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
  terms: {dollars: 1e6, yen: 105e6, fixed: 2%}
  events:
    - dates: [0, 1, 2, 3, 4]
      paid_on: [1, 2, 3, 4, 5]
      currency: USD
      do: pay(dollars * swap_rate(1, "USD"))
    - {dates: [1, 2, 3, 4, 5], do: pay(-yen * fixed)}
    - {dates: [5], do: pay(dollars), currency: USD}
    - {dates: [5], do: pay(-yen)}
