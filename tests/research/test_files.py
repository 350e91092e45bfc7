import csv
from decimal import Decimal

import pytest

from bot.research.files import csv_file, replacing


def written(tmp_path, *cells):
    with csv_file(tmp_path / "out.csv", ["column"] * len(cells)) as write_row:
        write_row(cells)
    with (tmp_path / "out.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))[1]


@pytest.mark.parametrize("text", ["=1+1", "+1", "-A1", "@SUM(A1)", "\t=1+1", " =1+1"])
def test_text_that_a_spreadsheet_would_run_is_marked_as_text(tmp_path, text):
    assert written(tmp_path, text) == [f"'{text}"]


@pytest.mark.parametrize("text", ["<b>=1+1", 'a,"b"', "two\nlines", "币安"])
def test_other_text_reads_back_unchanged(tmp_path, text):
    assert written(tmp_path, text) == [text]


def test_a_carriage_return_starts_no_row(tmp_path):
    assert written(tmp_path, "a\r=1+1") == ["a =1+1"]


def test_amounts_are_exact_and_never_in_exponent_form(tmp_path):
    amounts = map(Decimal, ("-0.1998", "1E+3", "1.20E-9", "-0.000"))
    assert written(tmp_path, *amounts) == ["-0.1998", "1000", "0.0000000012", "0"]


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")

    def fail_halfway():
        with replacing(path) as file:
            file.write("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail_halfway()
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
