# A callable note that earns 5% a year in each week when the ten-year swap rate is above the two-year.
process:
  class_path: HullWhite
  rate: {times: [1, 5, 10, 30], zero_rates: [3%, 3.4%, 3.7%, 3.9%]}
  mean_reversion: [0.5, 0.04]
  volatility: [120bp, 90bp]
  correlation: -0.6
payoff:
  class_path: TermSheet
  state: {earned: 0}
  events:
    - dates: 156
      do: |
        if swap_rate(10) > swap_rate(2):
            earned += 5 * accrual()
    - dates: 6
      do: |
        pay(earned)
        earned = 0
    - {dates: [1, 1.5, 2, 2.5], issuer_may: 100}
    - {dates: [3], do: pay(100)}
exercise: {maturity: 3}
