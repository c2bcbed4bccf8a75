# A callable note whose coupon accrues on each day that a share closes within a range.
process: {class_path: BlackScholes, spot: 100, rate: 3%, dividend_yield: 1%, volatility: 20%}
payoff:
  class_path: TermSheet
  terms: {coupon: 1.75, low: 80, high: 120}
  state: {inside: 0}
  events:
    - dates: 504
      do: |
        if low <= spot() <= high:
            inside += 1
    - dates: 8
      do: |
        pay(coupon * inside / 63)
        inside = 0
    - {dates: [0.5, 0.75, 1, 1.25, 1.5, 1.75], issuer_may: 100}
    - {dates: [2], do: pay(100)}
exercise: {maturity: 2}
