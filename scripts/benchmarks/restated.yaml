# Built-in products, restated as term sheets. Each runs in the market of its original, which term_sheets.py names.
put:
  payoff:
    events: [{dates: 50, holder_may: "max(40 - spot(), 0)"}]
  exercise: {maturity: 1}

desk_note:
  payoff:
    terms: {initial: [6700, 2500, 5750], coupon: 23.75}
    state: {owed: 23.75}
    events:
      - dates: ["2027-03-16", "2027-06-16", "2027-09-16", "2027-12-16", "2028-03-16", "2028-06-16", "2028-09-18"]
        do: |
          owed += coupon
          if worst(initial) >= 0.75:
              pay(owed)
              owed = 0
      - dates: ["2027-03-16", "2027-06-16", "2027-09-16", "2027-12-16", "2028-03-16", "2028-06-16"]
        issuer_may: 1000
      - dates: ["2028-09-18"]
        do: pay(1000 * worst(initial) if worst(initial) <= 0.65 else 1000)
  exercise: {valuation_date: "2026-12-24"}

swaption:
  payoff:
    terms: {years: [9, 8, 7, 6, 5, 4, 3, 2, 1]}
    events:
      - dates: [1, 2, 3, 4, 5, 6, 7, 8, 9]
        holder_may: 10000 * max(annuity(years) * (swap_rate(years) - 0.04), 0)
  exercise: {}

convertible:
  payoff:
    events:
      - {dates: 10, do: pay(4)}
      - {dates: 60, holder_may: spot()}
      - {dates: [3], holder_may: 105}
      - {dates: [24/12, 25/12, 26/12, 27/12, 28/12, 29/12], issuer_may: 110 + 8 * (time - 2)}
      - {dates: [30/12, 31/12, 32/12, 33/12, 34/12, 35/12], issuer_may: 110 + 8 * (time - 2.5)}
      - {dates: [36/12, 37/12, 38/12, 39/12, 40/12, 41/12], issuer_may: 110 + 8 * (time - 3)}
      - {dates: [42/12, 43/12, 44/12, 45/12, 46/12, 47/12], issuer_may: 110 + 8 * (time - 3.5)}
      - {dates: [48/12, 49/12, 50/12, 51/12, 52/12, 53/12], issuer_may: 110 + 8 * (time - 4)}
      - {dates: [54/12, 55/12, 56/12, 57/12, 58/12, 59/12], issuer_may: 110 + 8 * (time - 4.5)}
      - dates: [5]
        do: |
          pay(max(100, spot()))
          stop()
  exercise: {maturity: 5}
