"""Log formats as servers spell them, and the configuration files that hold them."""

from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cachebench.io.readers import read_trace
from cachebench.io.readers.configs import read_config
from cachebench.support.errors import CachebenchError, InputError, OptionError
from tests.io.readers.writing import keys_of, times_of, warnings_of

LINE = (
    '192.0.2.1 - ann lee [10/Oct/2000:13:55:36 -0700] "GET /a?b=1 HTTP/1.1" 200 5 "-" "c \\"d\\""\n'
)
NGINX = '$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent'
APACHE = r'%h %l %u %t "%r" %>s %b "%{Referer}i" "%{User-agent}i"'
CONFIG = """
user www;  # a comment; with {marks}
http {
    include mime.types;
    include /etc/nginx/conf.d/*.conf;
    log_format short '$status';
    server {
        location ~ "^/a{2}$" { return 200 'ok;'; }
        location /lua { content_by_lua_block { ngx.say("}") -- it's {
        } }
        access_log /var/log/a.log piped buffer=32k;
    }
}
"""
INCLUDED = """log_format piped escape=json '$msec|${host}|'
    "$request|$status\\t$body_bytes_sent";
"""
PIPED = "1700000000.5|h.example|GET /a HTTP/1.1|200\t7\n"


@pytest.fixture
def config(tmp_path):
    (tmp_path / "conf.d").mkdir()
    (tmp_path / "conf.d" / "log.conf").write_text(INCLUDED)
    (tmp_path / "nginx.conf").write_text(CONFIG)
    return tmp_path / "nginx.conf"


@pytest.mark.parametrize(
    "log_format",
    [
        f'{NGINX} "$http_referer" "$http_user_agent"',
        f"'{NGINX} '\n  '\"$http_referer\" \"$http_user_agent\"'",
        f"log_format main '{NGINX} ' '\"$http_referer\" \"$http_user_agent\"';",
        APACHE,
        APACHE.replace('"', r"\""),
        'LogFormat "{}" combined'.format(APACHE.replace('"', r"\"")),
        '%a - %u [%{%d/%b/%Y:%T}t %{%z}t] "%m %U%q %H" %s %B "%400{Referer}i" "%{X}C"',
        "combined",
    ],
)
def test_a_format_may_be_pasted_as_any_configuration_has_it(read, log_format):
    trace = read(LINE, log_format=log_format, strict=True)
    assert (keys_of(trace), times_of(trace), trace.size.tolist()) == (
        ["/a?b=1"],
        [971_211_336],
        [5],
    )


@pytest.mark.parametrize(
    ("log_format", "line"),
    [
        ("%{msec}t %v %U", "1700000000250 h /a"),
        ("%{sec}t.%{usec_frac}t %{Host}i %U", "1700000000.250000 h /a"),
        ("%{%F %T}t.%{msec_frac}t 100%% %V %U", "2023-11-14 22:13:20.250 100% h /a"),
    ],
)
def test_apache_has_other_clocks(read, log_format, line):
    trace = read(line, log_format=log_format, strict=True)
    assert (keys_of(trace), times_of(trace)) == (["h/a"], [1_700_000_000.25])


def test_a_format_that_is_not_the_logs_is_refused_with_a_line(read):
    with pytest.raises(InputError, match=r"line 1: not a line of the given log format.\n  192"):
        read(LINE * 9, log_format=NGINX)


@pytest.mark.parametrize("text", ["", " - [] ", "$a " * 201, "$a" * 5000])
def test_a_format_with_no_fields_or_too_many_is_refused(read, text):
    with pytest.raises(OptionError, match="--log-format"):
        read(LINE, log_format=text)


def test_the_format_that_fits_is_found_through_includes(read, config):
    trace = read(PIPED, config=config, strict=True)
    assert (keys_of(trace), trace.size.tolist(), warnings_of(trace)) == (["h.example/a"], [7], "")
    assert read(LINE, config=config).source.format == "log-format"


def test_a_configuration_that_does_not_fit_is_warned_of_with_what_it_lacks(read, config):
    (config.parent / "conf.d" / "log.conf").unlink()
    warnings = warnings_of(read(LINE.replace("\n", " HIT\n"), config=config))
    assert "no log_format in" in warnings
    assert "line 5: include /etc/nginx/conf.d/*.conf names no file" in warnings


def test_formats_of_one_shape_are_told_apart_by_the_logs_name(save):
    text = "log_format a '$host $uri'; log_format b '$http_via $uri';\n"
    config = save(text + "access_log /a.log a; access_log /b.log b;", "c.conf")
    traces = [
        read_trace(save("h /x\n", name), config=config, time_col="none")
        for name in ("a.log.1", "b.log", "c")
    ]
    assert [keys_of(trace) for trace in traces] == [["h/x"], ["/x"], ["h/x"]]
    assert ["several formats" in warnings_of(trace) for trace in traces] == [False, False, True]


def test_directives_keep_their_nesting_and_their_place(config):
    found = read_config(config)
    assert [d.args for d in found.find("location")] == [("~", "^/a{2}$"), ("/lua",)]
    [log] = found.find("server")[0].children[2:]
    assert (found.server, log.args[1], log.line) == ("nginx", "piped", 11)


def test_redis_conf_is_a_directive_a_line(read, save):
    save("MaxMemory 1gb\n", "more.conf")
    path = save('# 1k => 1000;\nmaxmemory 6mb\nsave ""\ninclude {}\n'.format("more.conf"), "r.conf")
    found = read_config(path)
    assert (found.server, found.find("save")[0].args) == ("redis", ("",))
    assert [directive.args for directive in found.find("maxmemory")] == [("6mb",), ("1gb",)]
    assert read('1.0 [0 lua] "GET" "a"\n', config=path).source.warnings == ()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("http {\n a 'b;\n}", "line 2: a quote is not closed"),
        ("a;\nhttp {\n", "ends before a }"),
        ("a;\n}", "line 2: unexpected }"),
        ("include c.conf;", "includes itself"),
        ("port 1\ninclude c.conf", "includes itself"),
        ("a {\n" * 40, "deeper than the limit of 32"),
        (lambda: "a;\n" * (2 << 20), "larger than the limit of 4 MiB"),
        ('LogFormat "%h" common', "no nginx.conf, VCL file or redis.conf"),
    ],
)
def test_a_bad_configuration_is_refused_with_its_cause(save, text, cause):
    with pytest.raises(InputError, match=cause):
        read_config(save(text() if callable(text) else text, "c.conf"))


def mangled(text):
    junk = st.text(max_size=3) | st.sampled_from([*"$%{}\"'\\; \n#*", "%{", "}t", "${", "include "])
    edits = st.tuples(st.integers(0, len(text)), st.sampled_from([0, 1, 5, 999]), junk)

    def apply(changes, text=text):
        for at, length, new in changes:
            text = text[:at] + new + text[at + length :]
        return text

    return st.lists(edits, min_size=1, max_size=4).map(apply)


@settings(max_examples=150)
@given(mangled(NGINX + ' "$http_referer" $http_user_agent $a') | mangled(APACHE + " %{%F %T}t"))
def test_a_mangled_format_gives_a_trace_or_a_clear_error(read, log_format):
    with suppress(CachebenchError):
        assert read(LINE, log_format=log_format).requests == 1


@settings(max_examples=100)
@given(mangled(CONFIG + INCLUDED) | mangled('maxmemory 1mb\nsave "a b"\ninclude x*\n'))
def test_a_mangled_configuration_gives_a_trace_or_a_clear_error(read, save, text):
    with suppress(CachebenchError):
        assert read(PIPED, config=save(text, "c.conf")).requests == 1
