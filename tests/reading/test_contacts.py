import pytest

from epifit.models.errors import InputError
from epifit.service.reading import Selection
from epifit.service.reading.contacts import read_contacts

MATRIX = [[8.125, 2.0, 0.5], [1.5, 6.0, 1.0], [0.25, 3.0, 2.0]]
AGES = ["0-19", "20-64", "65+"]
PAIRS = "".join(f"{a},{b},{v}\n" for a, row in zip(AGES, MATRIX, strict=True) for b, v in zip(AGES, row, strict=True))


def read(text):
    return read_contacts(text.encode(), Selection(), 10**6)


@pytest.mark.parametrize(
    ("text", "groups"),
    [
        ("8.125,2,0.5\n1.5,6,1\n0.25,3,2\n", None),
        ("8.125e+00 2 0.5\n1.5 6 1\n0.25 3 2\n", None),
        ("8,125;2;0,5\r\n1,5;6;1\r\n0,25;3;2\r\n", None),
        ("0-19,20-64,65+\n8.125,2,0.5\n1.5,6,1\n0.25,3,2\n", AGES),
        ("0-19,8.125,2,0.5\n20-64,1.5,6,1\n65+,0.25,3,2\n", AGES),
        ("Contacts a day\n\nage,0-19,20-64,65+\n0-19,8.125,2,0.5\n20-64,1.5,6,1\n65+,0.25,3,2\n", AGES),
        ('"0-19"\t"20-64"\t"65+"\n"0-19"\t8.125\t2\t0.5\n"20-64"\t1.5\t6\t1\n"65+"\t0.25\t3\t2\n', AGES),
        (",65+,0-19,20-64\n0-19,0.5,8.125,2\n20-64,1,1.5,6\n65+,2,0.25,3\n", AGES),
        (",0,1,2\n0,8.125,2,0.5\n1,1.5,6,1\n2,0.25,3,2\n", ["0", "1", "2"]),
        ("0,20,65\n8.125,2,0.5\n1.5,6,1\n0.25,3,2\n", ["0", "20", "65"]),
        ("participant,contact,contacts\n" + PAIRS, AGES),
    ],
)
def test_each_way_to_write_a_matrix(text, groups):
    assert (read(text).contacts, read(text).groups) == (MATRIX, groups)


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        ("1.5,2,3\n4,5,6\n", "not_square", "2 rows of numbers"),
        ("1.5,2\n4,5\n6,7\n", "not_square", "3 rows of numbers"),
        (",a,b,Total\na,1,2,3\nb,3,4,7\nTotal,4,6,10\n", "not_square", "totals"),
        ("1,2\n3,NA\n", "out_of_range", "Row 2, column 2"),
        ("1,-2\n3,4\n", "out_of_range", "Row 1, column 2"),
        ("1,NA,2\n3,4,5\n1,1,1\n", "out_of_range", "Row 1, column 2"),
    ],
)
def test_what_is_no_matrix_is_pointed_out(text, code, words):
    with pytest.raises(InputError, match=words) as caught:
        read(text)
    assert caught.value.code == code
