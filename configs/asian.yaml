# Longstaff and Schwartz's Asian call, with a fixing every 0.01 years. Averaging began 0.25 years ago,
# and exercise is allowed from 0.25. With continuous averaging and exercise they find 8.658.
process:
  class_path: BlackScholes
  init_args: {spot: 100, rate: 0.06, volatility: 0.2}
payoff:
  class_path: AsianCall
  init_args: {strike: 100, observations: 200, past_fixings: 25, past_average: 100}
exercise: {maturity: 2, opens: 0.25, dates: 176}
