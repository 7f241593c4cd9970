"""Users' CSV and TOML files."""

from pathlib import Path

import pytest
from helpers import tables
from hypothesis import given
from hypothesis import strategies as st

from spectrum_env import TableDemand

CLEAN = TableDemand([0, 2.5, 1200], [10.5, 4, 0])
CSV = "price,rate\n0,10.5\n2.5,4\n1200,0\n"
R_TABLE = '"price" "rate"\n"1" 0 10.5\n"2" 2.5 4\n"3" 1200 0\n'  # from write.table


def read(content, **options):
    Path("demand.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return TableDemand.from_csv("demand.csv", **options)


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        *(CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(CSV.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n")),
        CSV.replace(",", "\t"),
        CSV.replace(",", ";").replace(".", ","),
        CSV + CSV.partition("\n")[0],
        "sep=;\nprice;rate\n0;10,5\n2,5;4\n1.200;0",
        "Relevé été\nPrice (€);Rate\n0 €;10,5\n2,50 €;4\n1\xa0200,00 €;0\n".encode("cp1252"),
        "Спрос\nprice,rate\n0,10.5\n2.5,4\n1200,0".encode("cp1251"),
        'Demand, by price\n\n,,\n PRICE , "Rate" \n\n$0,10.5\n$2.50 , 4\n,\n"$1,200.00",0\n',
        'note,rate,price\n"two\nlines",0,1.2e3\n,10.5,0\nx,4,2.5\n',
        'price,rate\n"0","10,5"\n"2,5","4"\n"1200","0"\n',
        "price;rate\nCHF 0;10.5\n# checked\nCHF 2.50;4\nCHF 1'200;0\n",
        *(R_TABLE.replace(" ", delimiter) for delimiter in " ,;\t"),
        R_TABLE.replace(" ", ";").replace(".", ","),
        '"week" "price" "rate" "note"\n"4" 1 0 10.5 \n"7" 2 2.5 4 "x"\n"9" 3 1200 0 \n'.replace(
            " ", "\t"
        ),
        "price;rate\nMonday;0;10.5\nTuesday;2.5;4\nSunday;1200;0\n",
        "price;rate\n0;10.5;low\n2.5;4;2020-01-01\n1200;0;high\n",
        "price,rate\n0,10.5,\n2.5,4,\n1200,0,\n",
        '"price","rate"\n"0","10.5",\n"2.5","4",\n"1200","0",\n',
        'store,"Week\nno",price,rate\r\n7,1,0,10.5\r\n7,2,2.5,4\r\n7,3,1200,0\r\n',
        'store;"Week\nno";"Price\n(EUR)";rate\n7;1;0;10.5\n7;2;2.5;4\n7;3;1200;0\n',
    ],
)
def test_files_as_people_save_them_give_the_clean_result(content):
    assert read(content) == CLEAN


@given(
    tables(),
    st.sampled_from([",.", ";,", ";.", "\t,"]),
    st.sampled_from(["utf-8", "utf-16"]),
    st.randoms(),
)
def test_any_table_comes_back_whole(tmp_path_factory, table, marks, encoding, random):
    rows = [
        f"{price:.17e}|{rate:.17e}" for price, rate in zip(table.prices, table.rates, strict=True)
    ]
    random.shuffle(rows)
    path = tmp_path_factory.mktemp("table") / "demand.csv"
    path.write_text(
        "\n".join(["price|rate", *rows]).translate(str.maketrans("|.", marks)), encoding
    )
    assert TableDemand.from_csv(path) == table


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("price,rate\n", "no rows"),
        ("Title\nprice,calls\n0,1\n", "line 2: found no header"),
        ("price,rate,Rate\n0,1,2\n", "line 1: more than one column"),
        ("price;rate\n0;9\n1,250;0\n", "line 3: price '1,250' could mean 1250 or 1.25"),
        ("price;rate\n0;9,5\n2.5;0\n", "line 3: price '2.5' is not a number with ','"),
        ("price,rate\n0,9\n2,5,0\n", "line 3: 3 cells under a header of 2"),
        ("price\trate\n1\t30\t0\n2\t20\t6\n", "line 2: 3 cells .* in doubt.*row names"),
        ("price rate\n1 0 9\n2 3 0\n", "line 1: the headings are separated only by spaces"),
        ("price,rate\n4,30,0\n2,20,6\n", "line 2: 3 cells under a header of 2.*row names"),
        ("price,rate,\n1,30,0\n2,20,6\n", "line 2: 3 cells under 2 headings.*row names"),
        ("price,rate,note\n3,30,0,\n7,20,6,\n", "line 2: 4 cells under 3 headings"),
        ("price,rate,note\n10,2,590,\n20,1,200,\n30,0,\n", "line 2: '2,590' could be one number"),
        ("price,rate,note\n10,2,590\n20,900\n30,0\n", "line 2: '2,590' could be one number"),
        ("price,rate,note\n10,9,\n20,2,5,\n30,0,\n", "line 3: '2,5' could be one number"),
        ("price,rate,note\n900,7,\n1,200,0,\n", "line 3: '200,0' could be one number"),
        ("price,rate,note,\n10,2,590,\n30,0,,\n", "line 2: '2,590' could be one number"),
        ("price,rate,n\n10,2,590\n20,1,050\n30,0,\n", "line 2: '2,590' could be one number"),
        ("shop;price;rate\n1;0;9\n1;2;3;0\n", "line 3: 4 cells .* in doubt"),
        ("#;price;rate;cost\n0;9;1\n3;0;1\n", "line 2: 3 cells under a header of 4"),
        ("price,rate\n0,9\n2,\n3,0\n", "line 3: the rate is missing"),
        ("price,rate\n0,nan\n3,0\n", "line 2: rate 'nan' is not a number"),
        ("price,rate\n0,9\n3k,0\n", "line 3: price '3k' is not a number"),
        ("price,rate\n0,9%\n3,0\n", "line 2: rate '9%' is not a number"),
        ("price,rate\n0,9\n-$3,0\n", "line 3: .* is negative"),
        ("price,rate\n0,9\n(3),0\n", "line 3: .* is negative"),
        ("price,rate\n0,1e999\n3,0\n", "line 2: .* above the limit"),
        ("price,rate\n$1,9\n€3,0\n", "line 3: .* another currency"),
        ('price,rate,note\n0,9,"a\n3,0,b\n', "line 2: a quotation mark is never closed"),
        ("price,rate\n0,9\n1,10\n3,0\n", "line 3: demand rises .* line 2.*fit='monotone'"),
        ("price,rate\n0,9\n0,8\n3,0\n", "line 3: the price 0 repeats .*fit='monotone'"),
        ("price,rate\n0,9\n3,1\n", "line 3: demand is still 1 .*choke_price"),
        ("price,rate\n0,0\n3,0\n", "line 2: demand is 0"),
        (b"PK\x03\x04....", "workbook"),
        pytest.param("price,rate\n" + "1,1\n" * 100_001, "limit of 100,000 rows", id="long"),
    ],
)
def test_doubtful_files_get_the_line_and_the_cause(content, message):
    with pytest.raises(ValueError, match=f"demand.csv.* {message}"):
        read(content)


@pytest.mark.parametrize(
    "content",
    [
        "price,rate,samples\n10,200,150\n20,100,150\n30,0,\n",
        "price,rate,samples,\n10,200,150,\n20,100,15,\n30,0,150,\n",
        'price,rate,samples\n"10","200","150"\n20,100\n30,0\n',
        "price,rate,note\n10,200,cheap,\n20,100,\n30,0\n",
    ],
)
def test_a_neighbouring_column_is_not_taken_for_part_of_a_number(content):
    assert read(content) == TableDemand([10, 20, 30], [200, 100, 0])


def test_options_settle_what_the_file_leaves_open():
    assert read("price;rate\n0;9\n1,250;0\n", decimal=",").max_price == 1.25
    assert read("price;rate\n0;9\n1,250;0\n", decimal=".").max_price == 1250
    assert read("price;rate\n0 zł;9\n3 zł;0\n".encode("cp1250"), encoding="cp1250").max_price == 3


def test_repairs_happen_only_on_request_and_are_described():
    noisy = "price,rate\n0,9\n1,4\n1,6\n2,8\n3,2\n"
    with pytest.warns(UserWarning, match="demand.csv") as notes:
        table = read(noisy, fit="monotone", choke_price=5)
    assert table == TableDemand([0, 1, 2, 3, 5], [9, 6, 6, 2, 0])
    assert str(notes[0].message) == (
        "demand.csv: averaged the repeated measurements at price 1; the monotone fit moved the "
        "rate from 8 to 6 at price 2, 5 to 6 at price 1; added the rate 0 at the choke price 5"
    )
    assert read(CSV, fit="monotone") == CLEAN
    with pytest.raises(ValueError, match="already reaches 0"):
        read(CSV, choke_price=2000)


SALES = "Weekly sales\nStore,Date,Base Price,Price,Units Sold\n,,EUR,EUR,1/week\n" + "".join(
    f"1,2020-01-0{day},9,{price},{sold}\n"
    for day, (price, sold) in enumerate([(2, 900), (2, 700), (3, 850), (5, 300)], 1)
)


def test_a_table_of_sales_takes_two_messages():
    with pytest.raises(
        ValueError, match=r"line 2.*'Base Price', 'Price', 'Units Sold'.*rate_column="
    ):
        read(SALES)
    with pytest.raises(ValueError, match=r"fit='monotone'.*choke_price"):
        read(SALES, rate_column="units sold")
    with pytest.warns(UserWarning, match="averaged"):
        demand = read(
            SALES, rate_column="Units Sold", rate_scale=0.01, fit="monotone", choke_price=8
        )
    assert demand.prices == (2, 3, 5, 8)
    assert demand.rates == pytest.approx((24.5 / 3, 24.5 / 3, 3, 0))
    with pytest.raises(ValueError, match=r"decimal=.*fit=.*choke_price"):
        read("price;rate\n1;1,250\n1;7\n")


def test_columns_that_differ_only_in_their_unit():
    text = "Price (EUR),Price (USD),rate\n1,2,5\n3,4,0\n"
    assert read(text, price_column="price (usd)").prices == (2, 4)
    with pytest.raises(ValueError, match="more than one column"):
        read(text)


@pytest.mark.parametrize("row", ["n/a,n/a", "free,12", "1,many", "(2),(3)"])
def test_a_bad_first_row_is_not_taken_for_units(row):
    with pytest.raises(ValueError, match="line 2"):
        read(f"price,rate\n{row}\n4,3\n5,0\n")


@pytest.mark.parametrize("units", ["$,-", "[EUR],[1000 t]", "USD/MWh,"])
def test_a_row_of_units(units):
    assert read(CSV.replace("rate\n", f"rate\n{units}\n")) == CLEAN


def test_a_row_of_totals_is_no_measurement():
    with pytest.raises(ValueError, match=r"line 4.*'Total'"):
        read("week,price,rate\n1,2,9\n2,3,4\nTotal,5,13\n", fit="monotone", choke_price=9)
