import gzip
import io
import random
from contextlib import suppress
from datetime import UTC, date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from epifit.models.errors import InputError
from epifit.service.reading import Selection, outline, watched
from epifit.service.reading.formats import isolated
from tests.reading.files import by_day, ods, parquet, read, refusal, report, table_of, xls

DAYS = [date(2020, 3, 13), date(2020, 3, 14), date(2020, 3, 15)]
COUNTS = [5, 1.234, None]
VALUES = dict(zip(map(str, DAYS), COUNTS, strict=True))
SHEETS = {"About": [["Notes"]], "Data": [[], ["Title"], ["Date", "New cases"], *zip(DAYS, COUNTS, strict=True)]}
COLUMNS = {"date": DAYS, "new_cases": COUNTS}
RICH = {
    "date": [datetime(2020, 3, d, 8, tzinfo=UTC) for d in (13, 14, 15)],
    "new_cases": [Decimal("5.000"), Decimal("1.234"), None],
    "region": pa.array(["North"] * 3).dictionary_encode(),
    "tags": [[1], [], None],
    "nothing": [None] * 3,
}


@pytest.mark.parametrize(
    "content",
    [xls(**SHEETS), ods(**SHEETS), parquet(COLUMNS), parquet(RICH, row_group_size=2), gzip.compress(xls(**SHEETS))],
    ids=["xls", "ods", "parquet", "rich parquet", "gzipped xls"],
)
def test_a_binary_file_reads_as_its_csv(content):
    assert by_day(read(content)) == VALUES


def test_a_hubs_parquet():
    table = table_of(report("hub_target.parquet"))
    assert (table.series, table.period) == ({"new_cases": [40, 41, 38, 41, 40, 39]}, "week")


def test_sheets_and_rows_keep_their_names_and_numbers():
    assert outline(ods(**SHEETS), Selection(), 10**6).sheets == ["About", "Data"]
    assert "row 4" in refusal(xls(A=[[], ["date", "new_cases"], [DAYS[0], 1], [DAYS[1], "some"]])).detail


def test_the_numbers_behind_pandas_periods_are_not_taken_for_dates():
    buffer = io.BytesIO()
    pd.DataFrame({"date": pd.period_range("2024-01-01", periods=3), "new_cases": [1, 2, 3]}).to_parquet(buffer)
    assert refusal(buffer.getvalue()).code == "no_dates"


def repeated(xml):
    xml = xml.replace("<table:table-row>", '<table:table-row table:number-rows-repeated="1000000">')
    return xml.replace("<table:table-cell ", '<table:table-cell table:number-columns-repeated="5000" ')


BOMBS = {
    "runs": lambda: parquet({"new_cases": np.zeros(2_000_000, dtype=np.int64)}),
    "nulls": lambda: parquet({"new_cases": pa.nulls(2_000_000, pa.bool_())}),
    "dictionary": lambda: parquet({"note": pa.DictionaryArray.from_arrays([0] * 20_000, ["x" * 2_000])}),
    "compressed": lambda: parquet({"note": ["x" * 1_000_000]}, compression="zstd"),
    "long text": lambda: ods(A=[["x" * 1_000_000]]),
    "shared text": lambda: xls(A=[["x" * 30_000]] * 100),
    "far cell": lambda: xls(A=[["a"], *[[]] * 60_000, [None] * 50 + ["b"]]),
}


@pytest.mark.parametrize("name", BOMBS)
def test_what_expands_past_the_limit_is_refused(name):
    content = BOMBS[name]()
    assert len(content) < 100_000
    assert refusal(content, most_bytes=100_000).code == "too_large"


def test_cells_repeated_past_any_memory_are_refused():
    assert refusal(ods(repeated, A=[[1, 2], [3, 4]]), most_bytes=100_000).code in ("too_large", "damaged_file")


@pytest.mark.parametrize(("module", "limit"), [(isolated, "_BASE_MEMORY"), (watched, "MOST_SECONDS")])
def test_a_decoder_past_its_memory_or_time_is_ended(monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 0)
    assert refusal(parquet(COLUMNS), most_bytes=100_000).code == "too_large"


@pytest.mark.parametrize(
    ("content", "trials"),
    [(xls(**SHEETS), 25), (ods(**SHEETS), 10), (parquet(RICH, compression="none"), 12)],
    ids=["xls", "ods", "parquet"],
)
def test_a_damaged_file_gives_a_reading_or_a_refusal(content, trials):
    assert refusal(content[: len(content) // 4]).code == "damaged_file"
    for seed in range(trials):
        rng, damaged = random.Random(seed), bytearray(content)
        for _ in range(rng.choice([1, 3, 20])):
            damaged[rng.randrange(8, min(len(content), 2500))] = rng.choice([0, 255, rng.randrange(256)])
        with suppress(InputError):
            read(bytes(damaged), most_bytes=100_000)


def test_damaged_cells_of_an_ods_give_a_reading_or_a_refusal():
    for seed in range(10):
        rng = random.Random(seed)

        def change(xml, rng=rng):
            start = rng.randrange(len(xml))
            return xml[:start] + rng.choice(["", "<", '"', "9" * 30, "&x;"]) + xml[start + rng.choice([0, 1, 40]) :]

        with suppress(InputError):
            read(ods(change, **SHEETS), most_bytes=100_000)
