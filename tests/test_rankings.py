import gzip
from itertools import combinations

import numpy as np
import pytest

from skrum.datasets import rankings_to_slates, slates_to_subslates
from skrum.io import Rankings, read_rankings
from tests.mutations import mutations, zipped
from tests.reference import random_instance, tally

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


@pytest.mark.parametrize("aggregate", [False, True])
@pytest.mark.parametrize("unranked", ["not_offered", "last"])
@pytest.mark.parametrize("k", [1, 2, 3])
def test_conversion_matches_plain_loops(k, unranked, aggregate):
    rng, items = np.random.default_rng(k), list("ebdac")
    levels = rng.integers(0, 5, (25, 5))  # Level 4 is unranked.
    counts = rng.choice([0, 1, 3, 0.5], 25)
    orders = [[{i for i, at in zip(items, row) if at == v} for v in range(4)] for row in levels]
    expected = {}
    for row, count in zip(levels[counts > 0], counts[counts > 0]):
        offered = [i for i in range(5) if row[i] < 4 or unranked == "last"]
        for slate in combinations(offered, k):
            top = [i for i in slate if row[i] == row[list(slate)].min()]
            for i in top:
                key = (frozenset(items[j] for j in slate), items[i])
                expected[key] = expected.get(key, 0) + count / len(top)
    data = rankings_to_slates(
        Rankings(items, orders, counts), k, unranked=unranked, aggregate=aggregate
    )
    assert tally(data) == pytest.approx(expected)
    assert (len(data.y) == len(expected)) if aggregate else (len(data.groups) == len(data.y))


def test_each_voter_is_a_group_and_long_ballots_can_be_cut():
    rankings = Rankings(list("abc"), [list("cab"), list("ba")], np.array([2, 1]))
    data = rankings_to_slates(rankings, 2, unranked="not_offered")
    assert data.groups.tolist() == [0, 0, 0, 1, 1, 1, 2] and data.sample_weight is None
    assert rankings_to_slates(rankings, 2, unranked="not_offered", max_length=2).y.tolist() == list(
        "ccb"
    )
    with pytest.raises(ValueError, match="Order 1 ranks 2 of 3 items.*unranked="):
        rankings_to_slates(rankings, 2)
    with pytest.raises(ValueError, match="Lower k"):
        rankings_to_slates(rankings, 4, unranked="last")


@pytest.mark.parametrize("aggregate", [False, True])
@pytest.mark.parametrize("k", [1, 2, 4])
def test_subslates_match_plain_loops(k, aggregate):
    X, y, counts = random_instance(0, 6)[1]
    expected = {}
    for slate, winner, count in zip(X, y, counts + 1):
        for rest in combinations(slate - {winner}, k - 1):
            key = (frozenset([winner, *rest]), winner)
            expected[key] = expected.get(key, 0) + count
    data = slates_to_subslates(X, y, k, sample_weight=counts + 1, aggregate=aggregate)
    assert tally(data) == expected
    assert aggregate or (np.array(y)[data.groups] == data.y).all()


@pytest.mark.parametrize("aggregate", [False, True])
def test_huge_conversions_are_refused(aggregate):
    with pytest.raises(ValueError, match="limit"):
        rankings_to_slates([range(1000)], 5, aggregate=aggregate)
    with pytest.raises(ValueError, match="limit"):
        slates_to_subslates([range(1000)], [0], 6, aggregate=aggregate)


def test_huge_counts_only_aggregate():
    rankings = Rankings([1, 2], [[2, 1]], np.array([1e12]))
    with pytest.raises(ValueError, match="aggregate=True"):
        rankings_to_slates(rankings, 2)
    assert tally(rankings_to_slates(rankings, 2, aggregate=True)) == {(frozenset([1, 2]), 2): 1e12}
