"""Curves, surfaces and correlation matrices from CSV files."""

import pytest

import lightning_amer as la
from lightning_amer.inputs import specs

CURVE = {"times": [0.5, 2], "zero_rates": [0.031, -0.0025]}
SURFACE = {"times": [0.5, 1], "strikes": [90, 102.5], "implied": [[0.25, 0.2], [None, 0.21]]}
MATRIX = [[1, 0.5, 0.125], [0.5, 1, -0.2], [0.125, -0.2, 1]]
MAKERS = {
    "rate": lambda given: la.BlackScholes(100, given, 0.2),
    "volatility": lambda given: la.LocalVolatility(100, 0, volatility=given),
    "correlation": lambda given: la.BlackScholes(100, 0, 0.2, correlation=given),
}


@pytest.fixture
def read(tmp_path):
    def stored(name, text):
        (tmp_path / "data.csv").write_text(text, "utf-8")
        return specs.plain(MAKERS[name](tmp_path / "data.csv"))["init_args"][name]

    return stored


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("rate", "time,zero_rate\n0.5,0.031\n2,-0.0025\n", CURVE),
        ("rate", "\ufeffEUR, close\n\nSource;Maturity;Zero Rates;\r\na;0,5;3,1%;\r\nb;2;-0,25 %;\r\n", CURVE),
        ("rate", "date\tdiscount factor\n2028-01-04\t0.97\n", {"times": ["2028-01-04"], "discount_factors": [0.97]}),
        ("rate", "t,value\n1/2,120%\n", {"times": [0.5], "values": ["120%"]}),
        ("volatility", "expiry,90,102.5\n0.5,0.25,20%\n1,,0.21\n", SURFACE),
        ("volatility", "expiry;90;102,5\n0,5;0,25;0,2\n1;#N/A;0,21\n", SURFACE),
        ("volatility", "strike,time,implied vol\n102.5,1,0.21\n90,0.5,0.25\n102.5,0.5,0.2\n", SURFACE),
        (
            "volatility",
            "time,spot,value\n1,90,0.3\n1,110,0.2\n",
            {"times": [1], "spots": [90, 110], "values": [[0.3, 0.2]]},
        ),
        ("correlation", "1,0.5,0.125\n0.5,1,-0.2\n0.125,-0.2,1\n", MATRIX),
        ("correlation", "A;B;C\n1;0,5;0,125\n;1;-20%\n;;1\n", MATRIX),
        ("correlation", "sep=,\nClose,,,\n,c,a,b\nA,0.125,1,0.5\nB,-0.2,0.5,1\nC,1,0.125,-0.2\n", MATRIX),
        ("correlation", ",0,1,2\n0,1\n1,0.5,1\n2,0.125,-0.2,1\n", MATRIX),
        ("correlation", "Close\nA,1\nB,0.5,1\nC,0.125,-0.2,1\n", MATRIX),
        ("correlation", "1\n0.5,1\n0.125,-0.2,1\n", MATRIX),
    ],
)
def test_the_numbers_and_not_the_path_are_stored(read, name, text, expected):
    assert read(name, text) == expected


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("rate", "time,rate\n1,0.03\n", "value, zero_rate, discount_factor, par_rate or implied"),
        ("rate", "time,zero_rate,discount_factor\n1,0.03,0.97\n", "keep one"),
        ("rate", "time,zero_rate\n3Q,0.03\n", "line 2, time: expected years or YYYY-MM-DD"),
        ("rate", "time,zero_rate\n1/4/2028,0.03\n", "either way round.*YYYY-MM-DD"),
        ("rate", "time,zero_rate\n1,\n", "line 2, zero_rates: expected a number"),
        ("rate", "time,zero_rate\n1,3.1\n", "write 0.031 or 3.1%"),
        ("volatility", "time,90%,100%\n1,0.2,0.2\n", "strikes are prices"),
        ("volatility", "time,strike,implied\n1,90,0.2\n1,90,0.3\n", "quoted twice"),
        ("correlation", "1,0.5,0.1,0.1\n0.5,1,0.1,0.1\n", "is square"),
        ("correlation", ",A,B\nA,1,0.5\nC,0.5,1\n", "make them agree"),
        ("correlation", "1,0.5\n0.4,1\n", "make them equal"),
        ("correlation", "1,0.5\n0.5,1\n0.3,0.3\n", "diagonal"),
    ],
)
def test_a_bad_file_is_refused_with_its_remedy(read, name, text, words):
    with pytest.raises(la.InputError, match=words):
        read(name, text)


def test_a_subclass_and_a_list_of_files_keep_their_numbers_too(tmp_path):
    class Mine(la.BlackScholes):
        def __init__(self, curves):
            super().__init__([100, 50], 0.03, 0.2, dividend_yield=curves)

    (tmp_path / "yield.csv").write_text("time,zero_rate\n0.5,0.031\n2,-0.0025\n")
    process = Mine([str(tmp_path / "yield.csv"), 0.01])
    (tmp_path / "yield.csv").unlink()
    assert specs.arguments(specs.varied(process)) == {"curves": [CURVE, 0.01]}
    with pytest.raises(la.InputError, match=r"process\.dividend_yield: cannot read"):
        Mine([str(tmp_path / "yield.csv"), 0.01])
