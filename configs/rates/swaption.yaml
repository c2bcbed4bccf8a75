# The trade of docs/guides/swaptions.md. The market data are invented.
process:
  class_path: HullWhite
  rate: {index: ESTR, file: quotes.csv, column: ESTR, quotes: par_rates, unit: percent}
  projection:
    EURIBOR6M: {file: quotes.csv, column: Euribor 6M, quotes: par_rates, unit: percent}
  volatility: {file: volatilities.csv, unit: bp}
  mean_reversion: 0.03
payoff:
  class_path: Swaption
  side: receiver
  strike: 3.1%
  notional: 25_000_000
  start: 2029-03-15
  end: 2034-03-15
  frequency: 1
  day_count: 30/360
  index: EURIBOR6M
  notice_days: 5
exercise: {valuation_date: 2027-01-04}
