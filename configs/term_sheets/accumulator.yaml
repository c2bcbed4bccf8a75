# An accumulator: a share a day at 90, or two below that price, until the share closes at 105. It is settled monthly.
process: {class_path: BlackScholes, spot: 100, rate: 3%, dividend_yield: 1%, volatility: 25%}
payoff:
  class_path: TermSheet
  terms: {strike: 90, knock_out: 105}
  state: {shares: 0, is_out: 0}
  events:
    - dates: 252
      do: |
        if spot() >= knock_out:
            is_out = 1
        if not is_out:
            shares += 2 if spot() < strike else 1
    - dates: 12
      do: |
        pay(shares * (spot() - strike))
        shares = 0
        if is_out:
            stop()
exercise: {maturity: 1}
