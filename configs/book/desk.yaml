# What the trades of trades.csv share. See docs/guides/daily.md.
markets:
  equity:
    class_path: BlackScholes
    names: [ACME]
    spot: 100
    rate: curve.csv
    volatility: 22%
    dividend_yield: 1%
  rates:
    class_path: HullWhite
    rate: curve.csv
    mean_reversion: 0.03
    volatility: 90bp
exercise: {valuation_date: 2027-01-04}
exposure: {dates: 12, hazard: 2%}
netting_sets:
  Bravo Fund: {hazard: 4%, collateral: {threshold: 5000, margin_period: 2W}}
