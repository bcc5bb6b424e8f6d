"""Slow, obvious writers of each format, after its own documentation."""

import csv
import io
import json
import random
import struct
from dataclasses import dataclass
from datetime import UTC, datetime

import polars as pl

START = 1_700_000_000
HOST = "www.example.com"
AGENT = "Mozilla/5.0 (X11; Linux) [en]"


@dataclass(frozen=True)
class Request:
    second: int
    number: int
    size: int

    @property
    def time(self):
        return START + self.second

    @property
    def path(self):
        return f"/item/{self.number}"

    def date(self, layout="%Y-%m-%dT%H:%M:%SZ"):
        return datetime.fromtimestamp(self.time, UTC).strftime(layout)

    @property
    def log_date(self):
        return self.date("%d/%b/%Y:%H:%M:%S +0000")


def some_requests(count=60, seed=0):
    chance = random.Random(seed)
    numbers = [chance.randrange(12) for _ in range(count)]
    return [Request(7 * at, number, 1000 + 37 * number) for at, number in enumerate(numbers)]


def lines(line, header=""):
    return lambda requests: (header + "".join(line(r) + "\n" for r in requests)).encode()


def table(delimiter):
    def write(requests):
        text = io.StringIO()
        rows = [("time", "key", "size"), *((r.time, r.path, r.size) for r in requests)]
        csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
        return text.getvalue().encode()

    return write


def parquet(requests):
    file = io.BytesIO()
    rows = [{"time": r.time, "key": r.path, "size": r.size} for r in requests]
    pl.DataFrame(rows).write_parquet(file)
    return file.getvalue()


def records(layout, fields):
    return lambda requests: b"".join(struct.pack(layout, *fields(r)) for r in requests)


def combined(r):
    return f'192.0.2.1 - - [{r.log_date}] "GET {r.path} HTTP/1.1" 200 {r.size} "-" "{AGENT}"'


def classic_elb(r):
    return (
        f"{r.date('%Y-%m-%dT%H:%M:%S.000000Z')} app/lb/50dc 192.0.2.1:2817 192.0.2.2:80 0.086 "
        f'0.048 0.037 200 200 0 {r.size} "GET https://{HOST}:443{r.path} HTTP/1.1" "{AGENT}" - -'
    )


def s3(r):
    return (
        f"79a5 bucket [{r.log_date}] 192.0.2.3 79a5 3E57 REST.GET.OBJECT {r.path[1:]} "
        f'"GET {r.path} HTTP/1.1" 206 - 1 {r.size} 7 6 "-" "{AGENT}" -'
    )


def caddy(r):
    request = {"method": "GET", "host": HOST, "uri": r.path, "headers": {"uri": ["/no"]}}
    return json.dumps({"level": "info", "ts": r.time + 0.0, "request": request, "size": r.size})


def cloudflare(r):
    return json.dumps(
        {
            "ClientRequestHost": HOST,
            "ClientRequestMethod": "GET",
            "ClientRequestURI": r.path,
            "EdgeResponseBytes": r.size,
            "EdgeStartTimestamp": r.time * 10**9,
        }
    )


@dataclass(frozen=True)
class Form:
    format: str
    write: object
    key: str = "{path}"
    has_size: bool = True
    has_clock: bool = True

    def key_of(self, request):
        return self.key.format(path=request.path, number=request.number)


_URL, _NUMBER = HOST + "{path}", "{number}"
_CLOUDFRONT = (
    "#Version: 1.0\n#Fields: date time x-edge-location sc-bytes c-ip cs-method cs(Host) "
    "cs-uri-stem sc-status cs-uri-query\n"
)
_IIS = (
    "#Software: Microsoft Internet Information Services 10.0\n#Version: 1.0\n"
    "#Fields: date time cs-method cs-uri-stem cs-uri-query sc-status sc-bytes\n"
)
_ZEEK = "#separator \\x09\n#unset_field\t-\n#path\tdns\n#fields\tts\tquery\tqtype\n"

FORMS = {
    "csv": Form("csv", table(",")),
    "tsv": Form("tsv", table("\t")),
    "parquet": Form("parquet", parquet),
    "lines": Form("lines", lines(lambda r: r.path), has_size=False, has_clock=False),
    "common": Form("clf", lines(lambda r: combined(r).partition(' "-"')[0])),
    "combined": Form("clf", lines(combined)),
    "vhost": Form("clf", lines(lambda r: f"{HOST}:443 {combined(r)} 0.003 HIT"), _URL),
    "varnish": Form(
        "clf", lines(lambda r: combined(r).replace("GET ", f"GET http://{HOST}")), _URL
    ),
    "squid": Form(
        "squid",
        lines(
            lambda r: (
                f"{r.time}.000     12 192.0.2.1 TCP_MISS/200 {r.size} GET "
                f"http://{HOST}{r.path} - HIER_DIRECT/192.0.2.2 text/html"
            )
        ),
        _URL,
    ),
    "cloudfront": Form(
        "w3c",
        lines(
            lambda r: (
                r.date("%Y-%m-%d\t%H:%M:%S\t")
                + f"LAX1\t{r.size}\t192.0.2.1\tGET\t{HOST}\t{r.path}\t200\tv=1"
            ),
            _CLOUDFRONT,
        ),
        _URL + "?v=1",
    ),
    "iis": Form(
        "w3c", lines(lambda r: f"{r.date('%Y-%m-%d %H:%M:%S')} GET {r.path} - 200 {r.size}", _IIS)
    ),
    "alb": Form("alb", lines(lambda r: f'h2 {classic_elb(r)} arn:x "Root=1" "{HOST}"'), _URL),
    "elb": Form("alb", lines(classic_elb), _URL),
    "s3": Form("s3", lines(s3), "bucket{path}"),
    "jsonl": Form(
        "jsonl", lines(lambda r: json.dumps({"ts": r.date(), "key": r.path, "size": r.size}))
    ),
    "caddy": Form("jsonl", lines(caddy), _URL),
    "cloudflare": Form("jsonl", lines(cloudflare), _URL),
    "mooncake": Form(
        "jsonl",
        lines(lambda r: json.dumps({"timestamp": r.second * 1000, "hash_ids": [r.number]})),
        _NUMBER,
        has_size=False,
    ),
    "zeek": Form(
        "zeek",
        lines(lambda r: f"{r.time}.000000\t{r.number}.example\t1", _ZEEK),
        "{number}.example",
        has_size=False,
    ),
    "redis": Form(
        "redis",
        lines(lambda r: f'{r.time}.000000 [0 [::1]:6086] "GET" "{r.path}"', "OK\n"),
        has_size=False,
    ),
    "twitter": Form(
        "twitter",
        lines(lambda r: f"{r.second},a,b:{r.number},1,{r.size - 1},7,get,0"),
        "a,b:{number}",
    ),
    "meta": Form(
        "meta",
        lines(
            lambda r: f"{r.time},{r.number},1,GET,1,{r.size - 1},0,0",
            "op_time,key,key_size,op,op_count,size,cache_hits,ttl\n",
        ),
        _NUMBER,
    ),
    "msr": Form(
        "msr",
        lines(lambda r: f"{(r.time + 11_644_473_600) * 10**7},hm,1,Read,{r.number},{r.size},1331"),
        "hm|1|{number}",
    ),
    "webcachesim": Form("webcachesim", lines(lambda r: f"{r.second} {r.number} {r.size}"), _NUMBER),
    "oracle": Form(
        "oracleGeneral", records("<IQIq", lambda r: (r.time, r.number, r.size, -1)), _NUMBER
    ),
    "vscsi1": Form(
        "vscsi",
        records("<IIIHHQQ", lambda r: (1, r.size, 1, 0x28, 0x100, r.number, r.time * 10**6)),
        _NUMBER,
    ),
    "vscsi2": Form(
        "vscsi",
        records("<HHIIIQQQ", lambda r: (0x2A, 0x200, 1, r.size, 1, r.number, r.time * 10**6, 9)),
        _NUMBER,
    ),
}


def keys_of(trace):
    return trace.to_polars()["key"].to_list()


def times_of(trace):
    return (trace.time + trace.origin).tolist()


def skipped_of(trace):
    return [(rows.reason, rows.count, rows.first_line) for rows in trace.source.skipped]


def warnings_of(trace):
    return "\n".join(trace.source.warnings)
