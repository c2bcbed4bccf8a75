# What the trades of trades.csv share. See docs/guides/currencies.md.
process:
  class_path: CrossAsset
  rates:
    EUR: {rate: {index: ESTR, tenors: [1Y, 5Y, 10Y], par_rates: [2.2%, 2.4%, 2.7%]}, mean_reversion: 0.03, volatility: 80bp}
    USD: {rate: {index: SOFR, tenors: [1Y, 5Y, 10Y], par_rates: [4%, 3.8%, 3.9%]}, mean_reversion: 0.03, volatility: 100bp}
  fx:
    EURUSD: {spot: 1.08, volatility: {times: [1Y, 5Y], implied: [7.5%, 8.5%]}}
  shares:
    ACME: {spot: 100, volatility: 25%, currency: USD}
  correlation: [[EUR, USD, 0.5], [USD, ACME, 0.2], [ACME, EURUSD, 0.2]]
exercise: {valuation_date: 2027-01-04}
exposure: {dates: 8, hazard: {times: [1Y, 5Y], values: [1%, 2%]}}
