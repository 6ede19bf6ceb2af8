"""CSV files as people and spreadsheets save them, and ones that are ambiguous or damaged."""

import gzip

import numpy as np
import pytest

from fdjax.core.errors import InputError
from fdjax.data import from_arrays, load

HEADER = "width,mass,label\n"
BODY = "1.5,-20,café\n2.25,1300,tea\n3,0.125,café\n4.5,7,tea\n"
TABLE = HEADER + BODY
EUROPEAN = TABLE.replace(",", ";").replace(".", ",")
FEATURES = [[1.5, -20], [2.25, 1300], [3, 0.125], [4.5, 7]]
EXPECTED = from_arrays(FEATURES, [0, 1, 0, 1]).checksum


@pytest.fixture
def read(tmp_path):
    def write_and_load(content, name="table.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load(tmp_path / name, **options)

    return write_and_load


def each_line(form, text=TABLE):
    return "".join(form.format(*line.split(",")) + "\n" for line in text.splitlines())


ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
SAVED = {
    **{encoding: TABLE.encode(encoding) for encoding in ENCODINGS},
    "Japanese header": "幅,表,label\n".encode("cp932") + BODY.encode(),
    "CRLF": TABLE.replace("\n", "\r\n"),
    "gzipped": gzip.compress(TABLE.encode()),
    "CR": TABLE.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": each_line('"{}","{}",{}').replace(".", ","),
    "tabs": TABLE.replace(",", "\t"),
    "sep line": "sep=;\n" + EUROPEAN,
    "title": "Drinks; a survey, 2024\n\n" + TABLE,
    "padded title": "Drinks,,\n,,\n" + TABLE,
    "title and no header": "Drinks\n" + BODY,
    "comments": "# rows,4,3\n# by the lab\n" + TABLE,
    "empty rows": TABLE.replace("\n", "\n\n,,\n  \n"),
    "capitals": HEADER.upper() + BODY.replace("tea", "TEA", 1),
    "spaces": each_line(' {} , {}, "{}" '),
    "empty columns": each_line(",{},,{},{},"),
    "label first": each_line("{2},{0},{1}"),
    "no header": BODY,
    "numbers for names": "400,410,class\n" + BODY,
    "identifiers": "ID," + HEADER + each_line("r{0},{0},{1},{2}", BODY),
    "indexes of pandas": ",Unnamed: 0.1,Unnamed: 0," + HEADER + each_line("1,2,3,{},{},{}", BODY),
    "invisible marks": HEADER + BODY.replace("tea", "\ufefftea\u200b", 1),
    "minus sign": TABLE.replace("-", "−"),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_every_way_of_saving_gives_the_same_data(read, content):
    dataset = read(content)
    assert dataset.checksum == EXPECTED
    assert [name.lower() for name in dataset.class_names] == ["café", "tea"]


def test_what_is_inferred_is_told(read, capsys):
    read(TABLE.replace("label", "drink").encode("cp1252"))
    told = capsys.readouterr().err
    assert "taken from 'drink'" in told
    assert "row 2: is not UTF-8, so the label is read as Windows-1252: 'café'" in told


@pytest.mark.parametrize("label_column", ["2", "Größe", " GRÖSSE "])
def test_label_column_is_a_name_or_a_number(read, label_column):
    table = "class,Größe\n5,1\n6,2\n7,1\n".encode("cp1252")
    assert read(table, label_column=label_column).class_names == ("1", "2")


@pytest.mark.parametrize("label_column", ["0", "4", "kind"])
def test_a_wrong_label_column_is_shown_the_choices(read, label_column):
    with pytest.raises(InputError, match="from 1 to 3 or one of 'width', 'mass', 'label'"):
        read(TABLE, label_column=label_column)


def test_a_class_called_target_is_not_a_header(read):
    assert read(BODY.replace("café", "target")).checksum == EXPECTED


def test_a_header_of_numbers_is_never_taken_for_an_example(read):
    table = "400,410,drink\n" + BODY.replace("café", "0").replace("tea", "1")
    with pytest.raises(InputError, match="a header or the only example"):
        read(table, label_column="3")
    assert read(table, label_column="drink").checksum == EXPECTED


@pytest.mark.parametrize("classes", [("+", "-"), ("null", "walk")])
def test_a_placeholder_among_words_is_a_class(read, classes):
    table = TABLE.replace("café", classes[0]).replace("tea", classes[1])
    assert read(table).class_names == classes


LONG = TABLE + BODY * 50
REFUSED = [
    ("", "it is empty"),
    ("Drinks\n", "holds no table"),
    (HEADER, "no rows of numbers"),
    ("1,2,0\n3,4,1\n", "row 1: the label column is ambiguous.* from 1 to 3"),
    ("class,a,label\n1,2,0\n", "row 1: .* columns 1 and 3"),
    ("0,1,2,3\n5,6,7,1\n", "row 1: .* whether it is a header"),
    ("400,410,drink\n" + BODY, "row 1: .* a header or the only example of 'drink'"),
    ("a,label\n1,0\n2,NULL\n3,1\n", "row 3: the label is missing"),
    ("a,label\n1,0\n2,1\n3,-\n", "row 4: the label is missing"),
    (TABLE + "2.8,321.8,Average\n", "row 6: holds totals"),
    ("id,label\n1,a\n2,b\n", "no column beside the labels"),
    (HEADER + "cm,kg,word\n" + BODY, r"row 2: column 1 \('width'\) holds 'cm'"),
    ("1,x,tea\n" + BODY, "row 1: column 2 holds 'x'"),
    (TABLE + "\n1,,tea\n", "row 7: column 2 .* holds ''"),
    (TABLE + "1,1_0,tea\n", "row 6: .* '1_0'"),
    (LONG + "1,2", "row 206: ends at column 2"),
    (TABLE + "1,5,2,tea\n", "row 6: ends at column 4"),
    (TABLE + "1,nan,tea\n", "row 6: .* finite"),
    (TABLE + "1,1e39,tea\n", "row 6: .* finite"),
    (TABLE + "1,2,#N/A\n", "row 6: the label is missing"),
    (TABLE + "1,2,0.5\n", "row 6: the label 0.5"),
    (TABLE + "11.25,1287.125,Total\n", "row 6: holds totals"),
    (TABLE + '1,2,"tea\n' + BODY, "row 6: is not valid CSV"),
    (each_line("{},,{},{}", LONG) + "1,2,3,tea\n", "row 206: has a value in column 2"),
    (EUROPEAN.replace("1300", "1.300"), "row 3: '1.300' is ambiguous"),
    (EUROPEAN.replace("1300", "1.300,5"), "row 3: .* thousands separator"),
    ('a,label\n5,x\n"1,300",z\n', "row 3: '1,300' is ambiguous"),
    ("a;label\n5;x\n1.300;z\n", "row 3: '1.300' is ambiguous"),
    ("a,label\n1,tea\n2,кофе\n".encode("cp1251"), "row 3: .* legacy code page.* CSV UTF-8"),
    (TABLE.encode("utf-16")[:-1], "utf-16 text is damaged"),
    (TABLE + "\0\0\0", "row 6: holds binary data"),
    (TABLE + "1," * 2**21 + "1", "row 6: is over the limit"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_a_refusal_names_the_cause_and_the_row(read, content, cause):
    with pytest.raises(InputError, match=rf"table\.csv.*{cause}"):
        read(content)


def test_a_file_over_the_limit_is_refused(tmp_path):
    with (tmp_path / "table.csv").open("wb") as file:
        file.truncate(2**29 + 1)
    with pytest.raises(InputError, match="limit of 512 MiB"):
        load(tmp_path)


def test_the_test_file_may_order_its_columns_otherwise(read, tmp_path):
    (tmp_path / "drinksTest.csv").write_bytes(each_line("{2};{1};{0}").encode())
    dataset = read(TABLE, "drinksTrain.csv")
    np.testing.assert_array_equal(dataset.train_inputs, FEATURES)
    np.testing.assert_array_equal(dataset.test_inputs, FEATURES)


@pytest.mark.parametrize(
    ("test", "cause"),
    [(TABLE.replace("mass", "age"), "'age', 'mass'"), (each_line("{},{}"), "the test file of")],
)
def test_a_test_file_with_other_columns_is_refused(read, tmp_path, test, cause):
    (tmp_path / "test.csv").write_bytes(test.encode())
    with pytest.raises(InputError, match=cause):
        read(TABLE, "train.csv")


def test_train_inside_a_word_makes_no_pair(read, tmp_path):
    (tmp_path / "stest.csv").write_bytes(TABLE.encode())
    assert read(TABLE, "strain.csv").checksum == EXPECTED
