# Calendar dates (Actual/365 Fixed), and a window that opens late: 7 even dates from 21 June.
process:
  class_path: BlackScholes
  init_args: {spot: 36, rate: 0.06, volatility: 0.2}
payoff:
  class_path: Put
  init_args: {strike: 40}
exercise:
  valuation_date: 2026-12-21
  opens: 2027-06-21
  maturity: 2027-12-21
  dates: 7
