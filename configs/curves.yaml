# Term structures. Each value holds up to its time: these are forward rates and forward volatilities.
process:
  class_path: BlackScholes
  init_args:
    spot: 100
    rate: {times: [0.5, 1], values: [2%, 6%]}
    dividend_yield: {times: [0.25, 1], values: [3%, 1%]}
    volatility: {times: [0.25, 0.75, 1], values: [35%, 25%, 20%]}
payoff:
  class_path: Put
  init_args: {strike: 100}
exercise: {maturity: 1, dates: 12}
