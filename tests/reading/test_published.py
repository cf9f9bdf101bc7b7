import json

import pytest

from tests.reading.files import by_day, read
from tests.support.cases import SHARED, shared_text

FOLDER = "data/as-published"


def test_every_published_file_reads_right_and_again_by_its_completed_selection():
    for entry in json.loads(shared_text(f"{FOLDER}/expected.json")):
        content = (SHARED / FOLDER / entry["file"]).read_bytes()
        reading = read(content, **entry["query"])
        assert entry["values"].items() <= by_day(reading, entry["series"]).items(), entry["file"]
        again = read(content, **vars(reading.selection))
        assert (again.tables, again.selection) == (reading.tables, reading.selection)


@pytest.mark.parametrize(
    ("name", "query", "region", "day", "value"),
    [
        ("jhu_confirmed_global", {"by": "Country/Region", "combine": "sum"}, "Canada", "2020-11-05", 255285),
        (
            "russia_regions_as_columns",
            {"by": "*", "where": ["category=total"]},
            "Самарская область",
            "2020-07-05",
            5264,
        ),
        ("kazakhstan_hourly_scrape", {"by": "Region"}, "Алматы", "2020-04-05", 116),
        ("owid_covid", {"by": "location"}, "Austria", "2020-04-23", 14924),
    ],
)
def test_every_region_at_once(name, query, region, day, value):
    reading = read(shared_text(f"{FOLDER}/{name}.csv"), series=["total_cases"], **query)
    assert by_day(reading, "total_cases", region)[day] == value
