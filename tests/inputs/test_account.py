"""Every column that a user gives us is used, named as unused, or refused."""

import random
import re

import pytest
from inputs.reading import IN_BP, ZERO_RATES, advised_keys, messages, read

import lightning_amer as la


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


CURVE = {"times": ["3M", "18M"], "zero_rates": [0.021, 0.026]}
MONTHS = {"times": ["2027-02-28", "2027-03-31"], "values": [31, 40]}
GRID = {"expiries": ["1Y", "2Y"], "tenors": ["1Y", "5Y"], "normal": [[0.01, 0.009], [0.0092, 0.0084]]}
CLOSES = {"dates": ["2026-09-15", "2026-12-15"], "names": ["SPX"], "prices": [[90], [95]]}
SURVIVAL = {"times": [1, 5], "discount_factors": [0.98, 0.9]}
BOUGHT_AND_SOLD = [("A", 100, 90, ["2027-03-15"]), ("B", -100, 90, ["2027-03-15"])]


@pytest.mark.parametrize(
    ("kind", "text", "keys", "expected"),
    [
        ("rate", "Month,Zero Rate (%)\n3,2.1\n18,2.6", {}, CURVE),
        ("rate", "Tenor (months),Zero Rate (%)\n3,2.1\n18,2.6", {}, CURVE),
        ("rate", "Term,Unit,Zero Rate (%)\n3,MO,2.1\n20,YR,2.6", {}, CURVE | {"times": ["3M", "20Y"]}),
        ("rate", "Tenor,Zero rate,Unit\n3M,2.1,%\n18M,260,bp", {}, CURVE),
        ("rate", 'Tenor,"Zero rate, %"\n3M,2.1\n18M,2.6', {}, CURVE),
        ("rate", "Tenor;Zero rate, %\n3M;2,1\n18M;2,6", {}, CURVE),
        ("rate", 'Tenor,"EUR, mid",Ask\n3M,2.1,9\n18M,2.6,9', ZERO_RATES | {"column": "EUR, mid"}, CURVE),
        ("rate", "Tenor,Value (%)\n3M,2.1\n18M,2.6", {"quotes": "zero_rates"}, CURVE),
        (
            "rate",
            "Date,Zero rate\n01/03/2027,2.1%\n17/03/2028,2.6%",
            {},
            CURVE | {"times": ["2027-03-01", "2028-03-17"]},
        ),
        ("forward", "Year,Month,Price\n2027,2,31\n2027,3,40", {}, MONTHS),
        ("forward", "Year,Month,Price\n2027,Feb,31\n2027,March,40", {}, MONTHS),
        ("forward", "Month,Price\n02/2027,31\n03/2027,40", {}, MONTHS),
        ("forward", "Contract,Expiry,Settle\nFeb-27,2027-01-28,31\nMar-27,2027-02-25,40", {"ignore": "Expiry"}, MONTHS),
        (
            "forward",
            "Date,Month,Price\n2027-03-15,Mar-27,31\n2027-03-16,Mar-27,40",
            {"ignore": ["Month"]},
            MONTHS | {"times": ["2027-03-15", "2027-03-16"]},
        ),
        ("grid", "Tenor \\ Expiry,1Y,2Y\n1Y,100,92\n5Y,90,84", IN_BP, GRID),
        ("grid", "Swap tenor / Option expiry,1Y,2Y\n1Y,100,92\n5Y,90,84", IN_BP, GRID),
        ("grid", "Expiry \\ Tenor,1Y,5Y\n1Y,100,90\n2Y,92,84", IN_BP, GRID),
        ("hazard", "Years,Survival probability\n1,0.98\n5,0.9", {}, SURVIVAL),
        ("hazard", "time,ACME\n1,98\n5,90", {"column": "ACME", "quotes": "survival", "unit": "percent"}, SURVIVAL),
        ("hazard", "Tenor,Hazard rate (bp)\n1Y,200\n5Y,250", {}, {"times": ["1Y", "5Y"], "values": [0.02, 0.025]}),
        ("closes", "Date,SPX\n15/09/2026,90\n15/12/2026,95", {}, CLOSES),
        ("closes", "Date,SPX,Remark\n2026-09-15,90,struck\n2026-12-15,95,", {"ignore": ["Remark"]}, CLOSES),
        (
            "closes",
            "Date,Close\n2026-09-15,90\n2026-11-26,null\n2026-12-15,95",
            {},
            {"dates": ["2026-09-15", "2026-11-26", "2026-12-15"], "names": ["Close"], "prices": [[90], [None], [95]]},
        ),
        *(
            ("trades", f"trade,{heading},quantity,payoff.strike\n{rows}", {}, BOUGHT_AND_SOLD)
            for heading, rows in [
                ("Buy/Sell", "A,Buy,100,90\nB,Sell,100,90"),
                ("Side", "A,B,100,90\nB,S,100,90"),
                ("Direction", "A,Long,100,90\nB,Short,-100,90"),
            ]
        ),
        (
            "trades",
            'Deal No.,B or S,"Amount, lots",Strike,Expiry,Desk\nA,BUY,100,90,15/03/2027,x\nB,SELL,100,90,15/03/2027,y',
            {
                "columns": {
                    "Deal No.": "trade",
                    "B or S": "buy/sell",
                    "Amount, lots": "quantity",
                    "Strike": "payoff.strike",
                    "Expiry": "exercise.dates",
                },
                "ignore": ["Desk"],
            },
            BOUGHT_AND_SOLD,
        ),
        (
            "scenarios",
            "scenario,underlying,shift.spot\nfall,SPX,-25%",
            {},
            {"fall": [("shift", "spot", -0.25, "SPX")]},
        ),
    ],
)
def test_a_file_as_people_lay_it_out_gives_the_clean_result(kind, text, keys, expected):
    assert read(kind, text, keys) == (expected, [])


@pytest.mark.parametrize(
    ("kind", "text", "keys", "words"),
    [
        ("rate", "Date,3M,6M,1,2\n2027-01-04,2,2.1,2.4,2.6", ZERO_RATES, "column 1 has numbers.*no tenor"),
        ("grid", "Expiry,1Y,5Y,10\n1Y,100,90,80", IN_BP, "column 10 has numbers.*no tenor"),
        ("surface", "Expiry,90,ATM,110\n1,0.2,0.2,0.2", {}, "column ATM has numbers.*not a strike"),
        ("rate", "Tenor,Side,Zero rate\n1Y,bid,2%\n1Y,ask,3%", {}, "Side is not read, but is all that tells lines 2"),
        ("rate", "Tenor,Zero rate,Unit\n1Y,2,bp", {"unit": "percent"}, "column Unit does not agree"),
        ("forward", "Month,Price\n2,31\n3,40", {}, "may be a month of the year or a count"),
        ("closes", "Date,Ticker,Close\n2026-09-15,SPX,90\n2026-09-15,NDX,91", {}, "closes of both SPX and NDX"),
        ("closes", "Date,SPX\n01/09/2026,90\n01/12/2026,95", {}, "either way round"),
        ("trades", "quantity,currency\n1,EUR\n1,USD", {}, "both EUR and USD, which cannot be added up"),
        ("trades", "quantity,Side\n-1,Sell\n2,Sell", {}, "give every sale a minus sign, or give none one"),
        ("trades", "quantity,Side\n1,Sell\n2,Sel", {}, "line 3, Side: expected Buy or Sell"),
        ("trades", "exercise.dates\n46482", {}, "saved a date as its number"),
        ("closes", "Date,SPX\n46280,90", {}, "saved a date as its number"),
        ("trades", "trade,quantity\nA\0,10\n", {}, "is not text"),
        ("trades", "quantity\n50%", {}, "50% is no share of anything"),
        ("trades", "quantity,Qty\n1,2", {"columns": {"Qty": "quantty"}}, "quantty, which is not read"),
        ("trades", "quantity\n1", {"columns": {"Strike": "payoff.strike"}}, "has no column Strike"),
        ("scenarios", "scenario,tenor,scale.rate\nup,10Y,2", {}, "only shift.rate moves"),
        ("scenarios", "scenario,stock,shift.spot\nx,A,-5%\nx,B,-5%", {}, "stock is not read.*as A and B"),
    ],
)
def test_what_would_change_the_result_is_refused(kind, text, keys, words):
    with pytest.raises(la.InputError, match=words):
        read(kind, text, keys)


@pytest.mark.parametrize(
    ("kind", "text", "keys", "words"),
    [
        ("forward", "Month,Mid,Note\nMar-27,2,41", {"column": "Mid"}, "2,41 on line 2 is read as 2.*write 2.41"),
        ("rate", "Tenor,Value (%)\n1Y,2.4\n5Y,2.8", {}, "is read as forward rates"),
        ("rate", "Period,Zero rate\n1,2%\n2,3%", {}, "2 under Period is read as that many years"),
        ("rate", "Date,3M,1Y,Source\n2027-01-04,2,2.1,ECB", ZERO_RATES, "the column Source is not used"),
        ("rate", ",Date,3M,1Y\n0,2027-01-04,2,2.1", ZERO_RATES, "the column unnamed 1 is not used"),
        ("surface", "time,Strike (%),implied\n1,100,0.2", {}, "is read as prices, and not as shares"),
        ("grid", "Expiry,1Y,5Y\n1Y,6,6\n2Y,6,6", IN_BP, "6 basis points a year, which looks like a day's"),
        ("grid", "Tenor,1Y,5Y\n1Y,100,90\n2Y,92,84", IN_BP, "rows under Tenor are read as the options' expiries"),
        ("closes", "Date,Kurs\n2026-09-15,90\n2026-12-15,95", {}, "marked Kurs, but the asset is SPX"),
        ("closes", "Date,NDX,SPX\n2026-09-15,1.5,90\n2026-12-15,1.5,95", {}, r"no asset for the column\(s\) NDX"),
        ("trades", "payoff.strike,Held\n90.5,5", {}, "one of each trade is held"),
        ("scenarios", "scenario,why,shift.rate,shift.spot\nx,a,1%,\nx,b,,5%", {}, "the column why is not used"),
    ],
)
def test_what_may_be_harmless_is_named(kind, text, keys, words):
    assert [warning for warning in read(kind, text, keys)[1] if re.search(words, warning)]


@pytest.mark.parametrize(
    ("kind", "text", "keys"),
    [
        ("rate", "Tenor,Zero rate,Source,\n1Y,2%,ECB,x", {}),
        ("rate", 'Tenor,Zero rate,"Note, if any: #1",No,ON\n1Y,2%,a,b,c', {"ignore": ["No"]}),
        ("rate", "Tenor,Zero rate (%),Trades\n1Y,2,41", {}),
        ("rate", "Date,3M,6M,1.50\n2027-01-04,2,2.1,2.4", ZERO_RATES),
        ("rate", "Date,3M,1Y\n2027-01-04,2%,3%", {}),
        ("rate", "Date,3M,1Y\n2026-12-31,2%,3%", {"quotes": "zero_rates"}),
        ("rate", "Source,Tenor,Rate\nECB,1Y,2%", {"ignore": ["Source"]}),
        ("rate", "Tenor,Zero rate,Discount factor\n1Y,2%,0.98", {}),
        ("rate", "Tenor,Value\n1Y,2%\n2Y,3%", {}),
        ("term", "Tenor,Value\n1Y,20%\n2Y,21%", {}),
        ("term", "Tenor,ATM\n1Y,20%", {}),
        ("surface", "Date,Expiry,Strike,Implied\n2027-01-04,2028-01-04,100,20%", {}),
        ("forward", "Month,Last\nMar-27,31", {}),
        ("hazard", "Tenor,ACME\n1Y,2%", {}),
        ("closes", "Date,SPX,Remark\n2026-09-15,90,struck\n2026-12-15,95,", {}),
        ("closes", "Date,SPX,NDX\n2026-09-15,90,1\n2026-12-15,95,1", {}),
        ("closes", "Date,Open,Close\n2026-09-15,89.5,90.5\n2026-12-15,94.5,95.5", {}),
        ("trades", "payoff.strike,Desk\n90,x", {}),
        ("trades", "quantity,payoff.strike,Ccy\n1,90,EUR\n1,91,USD", {}),
        ("scenarios", "scenario,why,shift.rate\nup,a hike,1%", {}),
        ("scenarios", "scenario,weight,shift.rate\nup,0.5,1%", {}),
    ],
)
def test_the_settings_that_a_message_advises_remove_it(kind, text, keys):
    first = messages(kind, text, keys)[0]
    kept = keys if "add the key" in first else {}
    assert messages(kind, text, kept | advised_keys(first)) == []


@pytest.mark.parametrize(
    ("kind", "text", "keys", "old", "advice"),
    [
        ("scenarios", "scenario,Shift rate\nup,1%", {}, "Shift rate", r"value, (\S+) or"),
        ("scenarios", "scenario,spot_shift\nup,1%", {}, "spot_shift", r"value, (\S+) or"),
        ("trades", "quantity,payoff.strike,vol\n1,90,25%", {}, "vol", r"name it (\S+)\.$"),
        ("rate", "Tenor,Zero rate (%),Comment\n1Y,2,41", {"ignore": []}, "2,41", r"comma, write (\S+)\."),
        ("rate", "Period,Zero rate\n1,2%", {}, "1", r"Write (\S+) if"),
        ("grid", "Tenor,1Y,2Y\n1Y,100,92\n5Y,90,84", IN_BP, "Tenor", r"tenors, head them (.*?)\."),
        ("closes", "Date,S&P\n2026-09-15,90\n2026-12-15,95", {}, "S&P", r"mark them (\S+)\."),
        ("surface", "time,Strike (%),implied\n1,100,0.2", {}, "Strike (%)", r"head them (\S+)\."),
    ],
)
def test_the_edit_that_a_message_advises_removes_it(kind, text, keys, old, advice):
    new = next(filter(None, (re.search(advice, message) for message in messages(kind, text, keys))))[1]
    left = read(kind, text.replace(old, new), keys)[1]
    assert [warning for warning in left if "column Comment is not used. If" not in warning] == []


def test_the_mapping_that_is_advised_for_quantities_gives_them():
    text = "payoff.strike,Quantity (units)\n90.5,5"
    (message,) = messages("trades", text)
    assert read("trades", text, advised_keys(message)) == ([("on line 2", 5, 90.5, ["2027-03-15"])], [])


def test_a_side_is_refused_where_the_payoff_buys_or_sells_too():
    swing = '"{class_path: Swing, strike: 30, daily: [0, 1], total: [0, 1]}"'
    text = f"payoff,Side\n{swing},Sell"
    (message,) = messages("trades", text)
    ((_, quantity, *terms),), warnings = read("trades", text, advised_keys(message))
    assert (quantity, "buy" in terms, warnings) == (-1, True, [])


CLEAN = [
    ("rate", "Tenor,Zero rate (%)\n3M,2.1\n18M,2.6", {}),
    ("rate", "Term,Unit,Zero rate (%)\n3,MO,0.1\n20,YR,0.12", {}),
    ("rate", "Date,3M,1Y,5Y\n2027-01-04,2.1,2.6,2.7", ZERO_RATES),
    ("rate", "Date,Tenor,Zero rate\n2027-01-04,3M,2%\n2027-01-04,1Y,3%", {}),
    ("forward", "Year,Month,Price\n2027,2,31\n2027,3,40", {}),
    ("surface", "Expiry,90,100,110\n0.5,0.22,0.2,0.19\n1,0.21,0.2,0.19", {}),
    ("surface", "Expiry,Strike,Implied\n1,90,0.22\n1,100,0.2", {}),
    ("grid", "Expiry,1Y,5Y,10Y\n1Y,100,90,85\n2Y,92,84,80", IN_BP),
    ("grid", "Expiry,Tenor,Normal vol (bp)\n1Y,1Y,100\n1Y,5Y,90", {}),
    ("hazard", "Tenor,Survival\n1Y,0.98\n5Y,0.9", {}),
    ("correlation", ",A,B,C\nA,1,0.5,0.1\nB,0.5,1,0.2\nC,0.1,0.2,1", {}),
    ("closes", "Date,SPX\n2026-09-15,90\n2026-12-15,95", {}),
    ("trades", "trade,Buy/Sell,quantity,payoff.strike\nA,Buy,100,90\nB,Sell,50,95", {}),
    ("scenarios", "scenario,asset,shift.spot,shift.rate\nfall,SPX,-25%,\nfall,,,-50bp", {}),
]
STRANGE = ("Comment", "Amount", "Stock", "Bucket", "Basis", "Mid", "Type", "Book", "As of", "x.y", "", "Bid (%)")
FILLINGS = (["a", "b", "c"], ["a"] * 3, ["3", "41", "7"], ["0.5", "1.5", "2"], ["MO", "YR", "YR"], ["2027-02-01"] * 3)


def altered(text, draw):
    """Return a table with its columns reordered, and perhaps with one added or renamed, and whether one was."""
    columns = [list(column) for column in zip(*(line.split(",") for line in text.split("\n")), strict=True)]
    change = draw.choice(["add", "rename", "neither"])
    if change == "add":
        columns.append([draw.choice(STRANGE), *draw.choice(FILLINGS)][: len(columns[0])])
    elif change == "rename":
        draw.choice(columns)[0] = draw.choice(STRANGE)
    draw.shuffle(columns)
    return "\n".join(map(",".join, zip(*columns, strict=True))), change


@pytest.mark.parametrize(("kind", "text", "keys"), CLEAN)
def test_no_change_of_columns_changes_a_result_without_a_message(kind, text, keys):
    clean, warnings = read(kind, text, keys, whole=False)
    assert warnings == []
    draw, same = random.Random(text), 0
    for _ in range(40):
        other, change = altered(text, draw)
        try:
            found, warnings = read(kind, other, keys, whole=False)
        except la.InputError:
            assert change != "neither" or kind == "correlation", other  # whose names must stay on its left
            continue
        assert found == clean or warnings, other
        assert warnings or change != "add", other
        same += found == clean
    assert same  # refusing every file would pass the lines above
