# A phoenix note on the worse of two shares: coupons with memory, an autocall, and a knock-in that is watched daily.
process: {class_path: BlackScholes, names: [A, B], spot: [100, 50], rate: 3%, volatility: [25%, 30%], correlation: 0.5}
payoff:
  class_path: TermSheet
  terms: {initial: {A: 100, B: 50}, coupon: 2.5}
  state: {knocked_in: 0, owed: 0}
  events:
    - dates: 504
      do: |
        if worst(initial) <= 0.6:
            knocked_in = 1
    - dates: 8
      do: |
        owed += coupon
        if worst(initial) >= 0.7:
            pay(owed)
            owed = 0
        if worst(initial) >= 1:
            pay(100)
            stop()
    - dates: [2]
      do: pay(100 * worst(initial) if knocked_in else 100)
exercise: {maturity: 2}
