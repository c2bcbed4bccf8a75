# A call on a stock that pays 4 twice, each time the day after an exercise date. Finite differences give 11.037.
process:
  class_path: BlackScholes
  init_args:
    spot: 100
    rate: 0.03
    volatility: 0.25
    dividends: [{time: 2027-05-02, amount: 4}, {time: 2027-10-29, amount: 4}]
payoff:
  class_path: Call
  init_args: {strike: 95}
exercise:
  valuation_date: 2027-01-01
  maturity: 2028-01-01
  dates: [2027-03-02, 2027-05-01, 2027-06-30, 2027-08-29, 2027-10-28, 2028-01-01]
