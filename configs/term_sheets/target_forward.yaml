# A target redemption forward on an exchange rate, which the other side may cancel from the sixth month.
process: {class_path: BlackScholes, spot: 1.1, rate: 4%, dividend_yield: 2%, volatility: 9%}
payoff:
  class_path: TermSheet
  terms: {strike: 1.08, gearing: 2, target: 0.15}
  state: {gained: 0}
  events:
    - dates: 12
      do: |
        move = spot() - strike
        pay(100 * (min(max(move, 0), target - gained) + gearing * min(move, 0)))
        gained += max(move, 0)
        if gained >= target:
            stop()
    - {dates: [6/12, 7/12, 8/12, 9/12, 10/12, 11/12], issuer_may: 0}
exercise: {maturity: 1}
