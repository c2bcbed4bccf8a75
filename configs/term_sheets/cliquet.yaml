# A cliquet: the sum of the quarterly returns, each kept between -3% and 5%, with a floor under the sum.
process: {class_path: BlackScholes, spot: 100, rate: 3%, dividend_yield: 1%, volatility: 20%}
payoff:
  class_path: TermSheet
  terms: {least: -3%, most: 5%, floor: 0}
  state: {last: 0, total: 0}
  events:
    - {dates: [0], do: last = spot()}
    - dates: 8
      do: |
        total += min(max(spot() / last - 1, least), most)
        last = spot()
    - dates: [2]
      do: pay(100 * max(total, floor))
exercise: {maturity: 2}
