"""Every way of saving a file gives the clean file's numbers, or a message that names the cause."""

from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from mpcsim.sim.reading import ReadError, read_matrix, read_table, read_text, text

CLEAN = "time,flow,temp\n0,1.5,-20.25\n1,2.5,1200.5\n2,3,22\n"
VALUES = [[0, 1.5, -20.25], [1, 2.5, 1200.5], [2, 3, 22]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def save(tmp_path):
    def write(content):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_endings(save, encoding, ending):
    content = "name: Kühler\nunit: °C m³/h\n"
    assert read_text(save(content.replace("\n", ending).encode(encoding))) == content


@pytest.mark.parametrize(
    ("word", "encoding"), [("Расход", "cp1251"), ("przepływ", "cp1250"), ("温度", "shift_jis")]
)
def test_other_code_pages_are_asked_for(save, word, encoding):
    path = save(f"a\n{word}".encode(encoding))
    with pytest.raises(ReadError, match=r"line 2: .*code pages"):
        read_text(path)
    assert read_text(path, encoding=encoding) == f"a\n{word}"


def test_what_is_not_a_text_file(save, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 100)
    with pytest.raises(ReadError, match="no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(ReadError, match="folder"):
        read_text(tmp_path)
    with pytest.raises(ReadError, match="binary"):
        read_text(save(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\1"))
    with pytest.raises(ReadError, match="over the limit"):
        read_text(save("1" * 101))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        EUROPEAN,
        EUROPEAN.replace("1200", "1.200"),
        EUROPEAN.replace("1200", "1\xa0200"),
        EUROPEAN.replace(";", "\t"),
        EUROPEAN.replace(";", " "),
        "sep=;\n" + EUROPEAN,
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", "|"),
        CLEAN.replace("1200.5", '"1,200.5"'),
        CLEAN.replace("1200.5", "1.2005D+03").replace("-", "\u2212"),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("\n", "\n\n,,\n"),
        CLEAN.replace("temp\n", "temp\ns,kg/h,degC\n"),
        CLEAN.replace("time,flow,temp", " TIME , Flow (kg/h),Temp [K]"),
        CLEAN.replace("2,3,22", "# restarted, at 2\ntime,flow,temp\n2,3,22"),
        "Step test 4\nExported,2024-03-01\nInterval,60\n\n" + CLEAN + "End of report\n",
        "# " + CLEAN,
        CLEAN + "Total,7,1202.25\n",
        CLEAN.replace("-20.25", "(20.25)").replace("1.5", "\uff11\uff0e\uff15"),
        CLEAN.replace("-20.25", "20.25-"),
        ",time,flow,temp\n0,0,1.5,-20.25\n1,1,2.5,1200.5\n2,2,3,22\n",
        '"time" "flow" "temp"\n"1" 0 1.5 -20.25\n"2" 1 2.5 1200.5\n"3" 2 3 22\n',
    ],
)
def test_layouts(save, content):
    table = read_table(save(content))
    assert len(table.names) == 3
    assert_array_equal(np.transpose([table.numbers(c) for c in ("time", "flow", "temp")]), VALUES)
    assert_array_equal(read_matrix(save(content)), VALUES)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("5", [[5]]),
        ("1,2\n3,4", [[1, 2], [3, 4]]),
        ("0,1\n-2.5,-3.5", [[0, 1], [-2.5, -3.5]]),
        ("1 200\n3 400", [[1, 200], [3, 400]]),
        ("run 1\n1,2,3\n3,4,5", [[1, 2, 3], [3, 4, 5]]),
        ("run 1\n1, 2\n3, 4", [[1, 2], [3, 4]]),
        ("1,5 200,5", [[1.5, 200.5]]),
        ("min,1,2\nmax,3,4", [[1, 2], [3, 4]]),
        ("1.234,2.345", [[1.234, 2.345]]),
        ("gain\n1,5\n2", [[1.5], [2]]),
        (",0,1\n0,5,6\n1,7,8", [[5, 6], [7, 8]]),
        (",u1,u2\ny1,5,6\ny2,7,8", [[5, 6], [7, 8]]),
        ("y1,5,6\ny2,7,8", [[5, 6], [7, 8]]),
    ],
)
def test_matrices(save, content, expected):
    assert_array_equal(read_matrix(save(content)), expected, strict=False)
    assert read_matrix(save(content)).shape == np.shape(expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no numbers"),
        ("1,2\n3,Bad\n5,6", "line 2: column 2 holds 'Bad'"),
        ("NaN,2\n3,4\n5,6", "line 1: column 1 holds 'NaN'"),
        ("Bad\n3\n5", "line 1: column 1 holds 'Bad'"),
        ("1.o,2.5\n3,4\n5,6", "line 1: '1.o' stands among numbers"),
        ("a,b\nca. 1,2\n3,4\n5,6", "line 2: column 1 holds 'ca. 1'"),
        ("gain\n1,5\n2,25", "line 2: '1,5' may be one number or two"),
        ("1,2\n3,1e999", "line 2: column 2"),
        ("1,2,3\n4,5\n6,7,8", "line 2: .* 2 cells"),
        ("a,b\n1,5,2,5\n3,5,4,5", "line 2: .* 4 cells"),
        ("1,234;2\n3;4", "line 1: .*'1,234'.*thousands"),
        ("1,5;2\n2.5;3", "line 2: .*one decimal mark"),
        ("0,1,2\n1.5,2.5,3.5", "column numbers"),
        ('a,b\n1,"2\n3,4\n5,6', "line 2: a quotation mark"),
    ],
)
def test_doubtful_matrices_are_refused(save, content, message):
    with pytest.raises(ReadError, match=message):
        read_matrix(save(content))


def test_decimal_option(save):
    assert read_matrix(save("1,5\n2,25"), decimal=",").tolist() == [[1.5], [2.25]]
    assert read_matrix(save("1,234;2"), decimal=",")[0, 0] == 1.234
    assert read_matrix(save("1,234;2"), decimal=".")[0, 0] == 1234


def test_columns_units_and_missing_cells(save):
    table = read_table(save("Title\nTime (s), Heater 1 (%),T,t\n0,Bad,1,2\n\n1,5,1,2\n2,,1,2\n"))
    assert_array_equal(table.numbers("heater_1"), [np.nan, 5, np.nan])
    assert table.missing("2") == {3: "Bad", 6: ""}
    assert table.lines == (3, 5, 6)
    assert (table.name("2"), table.unit("2"), table.unit("T")) == ("Heater 1", "%", None)
    assert (table.numbers("T")[0], table.numbers("t")[0]) == (1, 2)
    assert not table.times("time").stamped
    with pytest.raises(ReadError, match=r"Did you mean 'Heater 1 \(%\)'"):
        table.numbers("heatr 1")
    with pytest.raises(ReadError, match="matches columns 1 and 2"):
        read_table(save("a,a\n1,2")).numbers("a")
    with pytest.raises(ReadError, match="no header: give a number, 1 to 2"):
        read_table(save("1,2\n3,4")).numbers("flow")


@pytest.mark.parametrize("separator", [";", "\t"])
@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y%m%dT%H%M%S",
        "%d.%m.%Y %H:%M",
        "%d/%m/%y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d-%b-%y %H:%M:%S",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%B %d, %Y %I:%M %p",
        "%H:%M:%S",
        "%d/%m/%Y;%H:%M:%S",
    ],
)
def test_stamps_through_midnight(save, spelling, separator):
    stamps = [datetime(2024, 2, 1, 23, 58) + timedelta(minutes=k) for k in range(4)]
    content = "".join(f"{stamp.strftime(spelling)};1.5\n" for stamp in stamps)
    times = read_table(save(content.replace(";", separator))).times("1")
    assert times.stamped
    assert_array_equal(times.values, [0, 60, 120, 180])


def test_ambiguous_dates(save):
    path = save("day,y\n01/02/2024,1\n01/03/2024,2\n")
    with pytest.raises(ReadError, match=r"line 3: .*day or the month first"):
        read_table(path).times("day")
    assert read_table(path, day_first=True).times("day").values[1] == 29 * 86400
    assert read_table(path, day_first=False).times("day").values[1] == 86400


def test_dates_and_times_that_never_meet(save):
    with pytest.raises(ReadError, match="no row has a whole time stamp"):
        read_table(save("10:00:00;;1\n;2024-01-02;2")).times("1")


def test_end_of_summer_time(save):
    clocks = {"02:58": 2, "02:59": 2, "02:00": 1, "02:01": 1}
    zoned = "".join(f"2024-10-27 {clock}+0{zone}:00,1\n" for clock, zone in clocks.items())
    assert_array_equal(read_table(save(zoned)).times("1").values, [0, 60, 120, 180])
    with pytest.raises(ReadError, match=r"line 3: .*summer time"):
        read_table(save("".join(f"2024-10-27 {clock},1\n" for clock in clocks))).times("1")


def test_workbook(tmp_path, save):
    book, path = openpyxl.Workbook(), tmp_path / "test.xlsx"
    day = datetime(2024, 1, 2)
    for row in (["Title"], [], ["Date", "Time", "y"], [day, time(0), 1.234], [day, time(1), "Bad"]):
        book.active.append(row)
    book.save(path)
    table = read_table(path)
    assert_array_equal(table.times("time").values, [0, 3600])
    assert_array_equal(table.numbers("y"), [1.234, np.nan])
    assert table.lines == (4, 5)
    book.create_sheet("Gains").append([1, 0.1])
    book.save(path)
    with pytest.raises(ReadError, match="several sheets"):
        read_matrix(path)
    assert_array_equal(read_matrix(path, sheet="gains"), [[1, 0.1]])
    with pytest.raises(ReadError, match="not a readable xlsx"):
        read_table(save(path.read_bytes()[:200]))
