# A callable floater on six-month Euribor plus 60 basis points, capped at 4.5%. Each rate is fixed two days ahead.
process:
  class_path: HullWhite
  rate: {times: [1, 5, 10, 30], zero_rates: [3%, 3.4%, 3.7%, 3.9%]}
  mean_reversion: 0.03
  volatility: 100bp
payoff:
  class_path: TermSheet
  terms: {margin: 60bp, cap: 4.5%}
  state: {next_rate: 0, this_rate: 0}
  events:
    - dates: [2027-01-04, 2027-07-02, 2028-01-04, 2028-07-04, 2029-01-04, 2029-07-04]
      do: next_rate = min(rate("EURIBOR6M") + margin, cap)
    - {dates: [2027-01-06], do: this_rate = next_rate}
    - dates: {start: 2027-01-06, end: 2030-01-06, tenor: 6M, calendar: TARGET}
      do: |
        pay(100 * this_rate * accrual("ACT/360"))
        this_rate = next_rate
    - {dates: [2028-01-06, 2028-07-06, 2029-01-08, 2029-07-06], issuer_may: 100}
    - {dates: [2030-01-07], do: pay(100)}
exercise: {valuation_date: 2027-01-04}
