import gzip
import io
import zipfile

import pytest

from tests.reading.files import read, refusal, workbook

HEAD = "date,new_cases\n"
SHEET = [["date", "new_cases"], ["2020-03-13", 1], ["2020-03-14", 2]]


@pytest.mark.parametrize(
    ("content", "code", "words", "setting", "values"),
    [
        (HEAD + "01/02/2020,1\n02/01/2020,2", "ambiguous_date", "row 2", {"date_order": "dmy"}, [2, 1]),
        ("year,week,new_cases\n2021,1,4", "ambiguous_weeks", "MMWR", {"weeks": "iso"}, [4]),
        (HEAD + "2020-03-13,1.234", "ambiguous_number", "row 2", {"decimal": "comma"}, [1234]),
        (HEAD + "2020-03-13,<5\n2020-03-14,7", "bad_number", "row 2, column", {"missing": "<5"}, [None, 7]),
        (HEAD + "2020-03-13,1\n2020-03-13,2", "conflicting_rows", "row 2 and row 3", {"combine": "sum"}, [3]),
        (HEAD + "2020-03-13 09:00,1\n2020-03-13 10:00,2", "conflicting_rows", "1 or 2", {"combine": "last"}, [2]),
        ("date,sex,new_cases\n2020-03-13,f,1\n2020-03-13,m,2", "several_regions", "'m'", {"where": ["sex=f"]}, [1]),
        ("date,city,new_cases\n2020-03-13,A,1\n2020-03-14,B,2", "several_regions", "'B'", {"where": ["city=A"]}, [1]),
        ("onset,seen,new_cases\n2020-03-13,2020-03-15,1", "ambiguous_column", "'seen'", {"date": "onset"}, [1]),
        (workbook(A=SHEET, B=SHEET), "ambiguous_sheet", "'B'", {"sheet": "A"}, [1, 2]),
    ],
    ids=lambda value: value if isinstance(value, str) and value.isidentifier() else "",
)
def test_the_query_that_a_refusal_names_settles_it(content, code, words, setting, values):
    error = refusal(content)
    ((name, value),) = setting.items()
    assert (error.code, error.location) == (code, (f"?{name}",))
    assert words in error.detail
    assert f"{name}={value[0] if isinstance(value, list) else value}" in error.detail
    assert read(content, **setting).tables[""].series["new_cases"] == values


@pytest.mark.parametrize(
    ("content", "query", "code", "words"),
    [
        ("", {}, "empty_file", "empty"),
        (HEAD, {}, "empty_file", "no rows"),
        ("%PDF-1.7", {}, "unsupported_format", "PDF"),
        (b"\x1f\x8b\x08cut", {}, "damaged_file", "archive"),
        ('[{"date": ', {}, "damaged_file", "line 1"),
        ("[" * 5000, {}, "damaged_file", "nested"),
        (HEAD + '2020-03-13,"1\n2020-03-14,2\n', {}, "damaged_file", "line 2"),
        (HEAD + "2020-03-13,900\n2020-03-14,1,200\n", {}, "ragged_row", "row 3"),
        (HEAD + "2020-02-28,1\n2020-02-30,2\n", {}, "bad_date", "row 3"),
        (HEAD + "13/03/2020,1\n03/14/2020,2\n15/03/2020,2", {}, "bad_date", "row 3"),
        (HEAD + "2020-03-13,1e999\n2020-03-14,1\n2020-03-15,1", {}, "bad_number", "1e999"),
        (HEAD + "2020-03-13,\n", {}, "no_series", "well-known"),
        (HEAD + "2020-03-13,\n", {"series": ["new_cases"]}, "no_values", "missing"),
        (HEAD + "2020-03-13,1", {"series": ["I=new_case"]}, "unknown_column", "Did you mean 'new_cases'"),
        (HEAD + "2020-03-13,1", {"where": ["date=never"]}, "no_rows", "2020-03-13"),
        (HEAD + "2020-03-13,1", {"encoding": "rot13"}, "bad_encoding", "rot13"),
        (HEAD + "2020-03-13,1\n2020-03-14,1", {"most_rows": 1}, "too_large", "EPIFIT_MAX_ROWS"),
        (HEAD + "2020-03-13,1", {"most_bytes": 9}, "too_large", "EPIFIT_MAX_FILE_BYTES"),
        ("date,n\n2020-03-13,5\n2020-03-14,7", {"series": ["new_cases"]}, "no_series", "one case each"),
        ("date,cases\n2020-03-13,5\n2020-03-14,2", {"series": ["total_cases"]}, "ambiguous_series", "falls"),
        ("date,total_cases\n2020-03-13 09:00,1\n2020-03-13 10:00,2", {"combine": "sum"}, "conflicting_rows", "last"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.isidentifier() else "",
)
def test_a_faulty_file_is_refused_with_its_cause(content, query, code, words):
    error = refusal(content, **query)
    assert error.code == code
    assert words in error.detail


def with_sheet(change):
    buffer = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook(A=SHEET))) as old,
        zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name.endswith("sheet1.xml") else old.read(name))
    return buffer.getvalue()


def test_what_expands_past_the_limit_is_refused():
    for content in (gzip.compress(b"0" * 10**6), with_sheet(lambda xml: xml + b" " * 10**6)):
        assert "4 times EPIFIT_MAX_FILE_BYTES" in refusal(content, most_bytes=10**5).detail


def test_a_workbook_may_not_declare_entities():
    content = with_sheet(lambda xml: b'<!DOCTYPE a [<!ENTITY b "c">]>' + xml[xml.index(b"<worksheet") :])
    assert refusal(content).code == "damaged_file"
