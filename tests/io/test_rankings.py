"""Files of rankings."""

import gzip

import pytest

from skrum.io import read_rankings
from tests import tolerate
from tests.mutations import mutations, zipped

FILES = {
    "a.toi": (
        "# NUMBER ALTERNATIVES: 3\n# NUMBER VOTERS: 5\n# ALTERNATIVE NAME 1: Zoé\n"
        "# ALTERNATIVE NAME 2: NA\n# ALTERNATIVE NAME 3: 007\n3: 2,1\n2: {1,3},2\n"
    ),
    "old.toi": "3\n1,Zoé \n2,NA \n3,007 \n5,5,2\n3,2,1\n2,{1,3},2\n",
    "a.blt": '3 1\n-2\n3 2 1 0 # a comment\n(id 7) 2 1=3 - 2 0\n0\n"Zoé"\n"NA"\n"007"\n"A title"\n',
    "a.hil": '3 1\n3 2 1 0\n2 1=3 2 0\n0\n"Zoé" "NA" "007"\n"A title"\n',
}
ORDER = "4 1\n0 3 2 0 1\n0 2 1 2\n"
SAVED = [
    str.encode,
    lambda t: t.encode("utf-8-sig"),
    lambda t: t.encode("utf-16"),
    lambda t: zipped({"ballots": t}),
    lambda t: gzip.compress(t.encode()),
    lambda t: t.replace("\n", " \r\n\r\n ").encode(),
    lambda t: t.replace(",", ", ").replace("NUMBER", "Number").rstrip().encode(),
]


def read(tmp_path, name, content, **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_rankings(tmp_path / name, **options)


@pytest.mark.parametrize("save", SAVED)
@pytest.mark.parametrize("name", FILES)
def test_formats_as_people_save_them(tmp_path, name, save):
    for filename in (name, "no_ending"):
        items, orders, counts = read(tmp_path, filename, save(FILES[name]))
        assert items == ["Zoé", "NA", "007"]
        assert orders == [["NA", "Zoé"], [frozenset(["Zoé", "007"]), "NA"]]
        assert counts.tolist() == [3, 2]


@pytest.mark.parametrize("name", ["a.order", "no_ending"])
def test_order_files(tmp_path, name):
    assert read(tmp_path, name, ORDER)[:2] == ([0, 1, 2, 3], [[2, 0, 1], [1, 2]])


def test_code_pages_and_repeated_names(tmp_path):
    content = FILES["a.blt"].replace("NA", "Zoé").encode("cp1252")
    with pytest.raises(ValueError, match="Line 6.*encoding="):
        read(tmp_path, "a.blt", content)
    assert read(tmp_path, "a.blt", content, encoding="cp1252").items == [
        "Zoé (1)",
        "Zoé (2)",
        "007",
    ]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("a.toi", "3: 2,1", "3: 2,4", "Line 6 ranks item 4"),
        ("a.toi", "3: 2,1", "3: 2,2", "Line 6 ranks item 2 twice"),
        ("a.toi", "3}", "3", "Line 7 has unbalanced braces"),
        ("a.toi", "2: {1,3},2\n", "", "Line 2 promises 5 voters.*cut short"),
        ("a.toi", "ES: 3", "ES: 1000000000", "Line 1 claims 1,000,000,000 items"),
        ("old.toi", "3\n", "1000000000\n", "Line 1 claims"),
        ("a.hil", "3 1\n", "1000000000 1\n", "Line 1 claims"),
        ("a.hil", "2 0\n0\n", "2 0\n", "Line 4: expected a ballot's weight"),
        ("a.hil", ' "007"\n"A title"', "", "expected 3 names"),
    ],
)
def test_errors_name_the_line(tmp_path, name, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, name, FILES[name].replace(old, new, 1))


@pytest.mark.parametrize(("name", "text"), [*FILES.items(), ("a.order", ORDER)], ids=range(5))
@tolerate.doubtful_file
def test_any_bytes_give_a_result_or_a_value_error(tmp_path, name, text):
    outcomes = set()
    for i, content in enumerate(mutations(text.encode(), 400)):
        try:
            rankings = read(tmp_path, name if i % 2 else "no_ending", content)
        except ValueError as error:
            assert type(error) is ValueError and str(error).endswith((".", "?")), content
            outcomes.add("error")
        else:
            assert len(rankings.orders) == len(rankings.counts) > 0
            outcomes.add("result")
    assert outcomes == {"error", "result"}
