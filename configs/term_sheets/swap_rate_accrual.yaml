# A callable note that earns 6% a year in each week when the five-year swap rate is at most 4.5%.
process:
  class_path: HullWhite
  rate: {times: [1, 5, 10, 30], zero_rates: [3%, 3.4%, 3.7%, 3.9%]}
  mean_reversion: 0.03
  volatility: 100bp
payoff:
  class_path: TermSheet
  state: {earned: 0}
  events:
    - dates: 260
      do: |
        if swap_rate(5) <= 0.045:
            earned += 6 / 52
    - dates: 5
      do: |
        pay(earned)
        earned = 0
    - {dates: [1, 2, 3, 4], issuer_may: 100}
    - {dates: [5], do: pay(100)}
exercise: {maturity: 5}
