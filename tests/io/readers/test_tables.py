"""Tables as people save them."""

import codecs
import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cachebench.support.errors import InputError
from tests.io.readers.writing import keys_of, skipped_of, times_of, warnings_of

CLEAN = "time,key,size\n0.5,café,1500\n1.25,007,20\n2,7,30\n3.5,café,1500\n"
BODY = CLEAN.partition("\n")[2]

SAVED = {
    "bom": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "ctrl-z": CLEAN + "\x1a",
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "grouping points": CLEAN.replace(",", ";").replace(".", ",").replace("1500", "1.500"),
    "grouping commas": CLEAN.replace("1500", '"1,500"'),
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",", "    "),
    "padded": CLEAN.replace(",", " , "),
    "quoted": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "header case": "Time (s),KEY,Size_Bytes\n" + BODY,
    "commented header": "# " + CLEAN,
    "no header": BODY,
    "title": "Requests, by day\n\n" + CLEAN,
    "padded title": "Requests,,\n,,\n" + CLEAN,
    "comments": "# exported by a tool, v2\n# key: any\n" + CLEAN + "# the end\n",
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "ragged": CLEAN.replace("20\n", "20,,\n").replace("size", "size,note"),
    "header again": CLEAN.replace("2,7", "time,key,size\n2,7"),
    "index column": "".join(f"{n or ''},{row}\n" for n, row in enumerate(CLEAN.split())),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_table_reads_the_same_however_it_was_saved(read, content):
    trace = read(content, strict=True)
    assert keys_of(trace) == ["café", "007", "7", "café"]
    assert (times_of(trace), trace.size.tolist()) == ([0.5, 1.25, 2, 3.5], [1500, 20, 30])


@given(
    st.lists(st.text('ab,;\t "\n\r#é\\', min_size=1, max_size=9), min_size=1, max_size=200),
    st.sampled_from(",;\t"),
)
def test_quoted_keys_are_what_the_csv_module_wrote(read, small_chunks, keys, delimiter):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([("time", "key"), *enumerate(keys)])
    assert keys_of(read(text.getvalue())) == keys


def test_stray_bytes_keep_keys_apart(read):
    trace = read("key\né\n".encode() + b"a\xff\na\xfe\na\xff\n")
    assert keys_of(trace) == ["é", r"a\xff", r"a\xfe", r"a\xff"]
    assert "line 3 has bytes that are not UTF-8" in warnings_of(trace)


def test_the_hole_that_truncating_a_live_log_leaves_is_passed_over(read, small_chunks):
    assert keys_of(read("\0" * 5000 + "time,key\n1,a\n" + "\0" * 5000 + "2,b\n")) == ["a", "b"]


def test_a_word_above_a_column_of_numbers_is_its_header(read):
    content = "lbn\n" + "5\n" * 30
    assert (read(content).requests, read(content, format="lines").requests) == (30, 31)


def test_a_first_row_of_words_that_was_read_as_a_request_is_warned_of(read):
    trace = read("who,what\nann,a\nbob,b\n", key_col=2, time_col="none")
    assert "line 1 was read as a request" in warnings_of(trace)


def test_keys_that_a_spreadsheet_rounded_are_warned_of(read):
    assert "1.23457E+18 look like" in warnings_of(read("time,key\n1,1.23457E+18\n"))


def test_another_code_page_can_be_named(read):
    assert keys_of(read("key\nключ\n".encode("cp1251"), encoding="cp1251")) == ["ключ"]


def test_a_stray_quote_does_not_swallow_the_rows_after_it(read):
    trace = read('time,key\n1,"a\n2,b\n3,c\n')
    assert keys_of(trace) == ["b", "c"]
    assert skipped_of(trace) == [("a quote that is not closed", 1, 2)]


def test_an_unquoted_delimiter_in_a_key_is_warned_of(read):
    assert "more cells than there are columns" in warnings_of(read("time,key\n1,a\n2,b,c\n3,a\n"))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a,b,c\n1,2,3\n", {}, "no key column among a, b, c. Name one with --key-col"),
        ("a,key\n1,2\n", {}, "no time column among a, key. Name one with --time-col"),
        ("time,url,uri\n1,a,b\n", {}, "any of url, uri could be the key. Name one with --key-col"),
        ("time,key,key\n1,a,b\n", {}, "could be the key"),
        ("time\n1\n2\n", {}, "no key column"),
        ("1,5,8\n2,6,9\n3,5,7\n", {}, "no header.*\n.*\n.*--key-col"),
        (CLEAN, {"key_col": "kye"}, "Did you mean key"),
        (CLEAN, {"key_col": 4}, "numbered from 1 to 3"),
        (CLEAN, {"where": "status=200"}, "--where status: no such column"),
        (CLEAN, {"where": "key=z"}, "every row was skipped"),
        (CLEAN, {"time_col": "key", "key_col": "time", "strict": True}, "line 2: no readable time"),
        ("time,key\n", {}, "empty"),
        ("", {}, "empty"),
        ("\n \n", {}, "empty"),
        (bytes(range(256)) * 9, {}, "neither text nor"),
        ("<!DOCTYPE html>\n<p>404\n", {}, "HTML or XML"),
        (b"PK\x03\x04rest", {}, "zip archive or a workbook"),
    ],
)
def test_what_cannot_be_known_is_asked(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_columns_are_chosen_by_name_or_number(read):
    trace = read("9,x,2\n8,y,1\n", key_col=2, time_col="3", size_col=1)
    assert (keys_of(trace), trace.size.tolist()) == (["y", "x"], [8, 9])
    assert not read(CLEAN, time_col="none").has_clock
    assert read(CLEAN, size_col="none").size is None


def test_a_key_of_several_columns_merges_no_rows(read):
    assert read("t,a,b\n1,x|,y\n2,x,|y\n3,xy,\n4,,xy\n5,x|,y\n", key_col="a,b").items == 4


def test_filters_keep_and_drop_rows(read):
    log = "t,url,op,status\n1,/a?x,get,200\n2,/a?y,get,304\n3,/b,get,404\n4,/c,set,200\n"
    assert keys_of(read(log, where=["status=200,304", "op!=set"], drop_query=True)) == ["/a", "/a"]
    assert keys_of(read(log, where={"status": 404})) == ["/b"]
    assert keys_of(read(log, where="status=200", limit=2, op_col="none")) == ["/a?x", "/c"]


def test_a_table_with_http_methods_keeps_get_and_head_unless_told_otherwise(read):
    log = "time,method,path\n1,GET,/a\n2,POST,/a\n"
    assert skipped_of(read(log)) == [("neither GET nor HEAD", 1, 3)]
    assert read(log, where="method!=").requests == 2


def test_a_url_and_a_method_make_an_access_log(read):
    log = "time,method,url\n1,GET,/a\n2,POST,/a\n"
    assert read(log).requests == read(log, key_col="url").requests == 1
    assert read(log).source.columns["key"] == "url"
    assert read(log, where="method!=").requests == 2


def test_a_research_table_with_logname_keeps_its_writes_with_a_warning(read):
    trace = read("host,logname,time,method,url\nc1,-,1,GET,/a\nc2,-,2,POST,/a\n")
    assert trace.requests == 2
    assert "--where method=GET,HEAD" in warnings_of(trace)


def rows_with_bad(good, bad):
    return "time,key\n" + "1,a\n" * good + "soon,a\n" * bad


def test_a_few_bad_rows_are_skipped_and_counted(read):
    assert skipped_of(read(rows_with_bad(990, 10))) == [
        ("no readable time in column time", 10, 992)
    ]
    assert read(rows_with_bad(10, 5)).requests == 10


def test_over_one_bad_row_in_a_hundred_is_an_error_that_shows_one(read):
    with pytest.raises(InputError, match=r"11 of 1,000 rows .* line 991: .*\n  soon,a"):
        read(rows_with_bad(989, 11))
    assert read(rows_with_bad(989, 11), lenient=True).requests == 989


def test_strict_allows_no_bad_row_but_looks_no_further_than_the_limit(read):
    with pytest.raises(InputError, match="line 1,002"):
        read(rows_with_bad(1000, 1), strict=True)
    assert read(rows_with_bad(1000, 1), strict=True, limit="1k").requests == 1000


def test_a_bad_row_is_shown_without_escape_codes(read):
    with pytest.raises(InputError, match=r"\\x1b\[2J"):
        read("time,key\n1,a\n\x1b[2J,b\n", strict=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: "key\n" + "x" * (17 << 20), "line 2 is longer than the limit of 16 MiB"),
        (lambda: "time,key" + ",c" * 20_000 + "\n1,a" + ",1" * 20_000, "over 20,000 columns"),
        (lambda: '{"key":' + "[" * 100_000 + "]" * 100_000 + "}", "deeper than the limit of 200"),
    ],
)
def test_past_a_limit_the_file_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content())
