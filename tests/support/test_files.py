import pytest

from cachebench.support.errors import OutputError
from cachebench.support.files import check_output, written_whole


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "results.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), written_whole(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(path.name, "old")]


def test_an_input_is_not_an_output_even_through_a_link(tmp_path):
    trace, link = tmp_path / "trace.csv", tmp_path / "link.csv"
    trace.write_text("key")
    link.symlink_to(trace)
    with pytest.raises(OutputError, match="also read"):
        check_output(link, [".csv"], [trace])


@pytest.mark.parametrize(
    ("name", "cause"), [("out.txt", "extension"), ("absent/out.csv", "no folder")]
)
def test_a_bad_output_is_refused_before_the_work(tmp_path, name, cause):
    with pytest.raises(OutputError, match=cause):
        check_output(tmp_path / name, [".csv"])
