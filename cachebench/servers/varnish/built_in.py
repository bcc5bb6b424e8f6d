"""What Varnish 7 adds to every program, as far as it bears on the cache."""

from functools import cache
from pathlib import Path

from cachebench.io.readers.configs import vcl
from cachebench.io.readers.configs.directives import Includes

BUILT_IN = "the built-in VCL"

# The subroutines that it calls are those that a program may extend.
_TEXT = """
sub vcl_recv { call vcl_builtin_recv; return (hash); }
sub vcl_builtin_recv {
    call vcl_req_host; call vcl_req_method; call vcl_req_authorization; call vcl_req_cookie;
}
sub vcl_req_host { set req.http.host = std.tolower(req.http.host); }
sub vcl_req_method { if (req.method !~ "^(GET|HEAD)$") { return (pass); } }
sub vcl_req_authorization { if (req.http.authorization) { return (pass); } }
sub vcl_req_cookie { if (req.http.cookie) { return (pass); } }
sub vcl_hash { call vcl_builtin_hash; return (lookup); }
sub vcl_builtin_hash { hash_data(req.url); hash_data(req.http.host); }
sub vcl_backend_response { call vcl_builtin_backend_response; return (deliver); }
sub vcl_builtin_backend_response {
    call vcl_beresp_stale; call vcl_beresp_cookie; call vcl_beresp_control; call vcl_beresp_vary;
}
sub vcl_beresp_stale { if (beresp.ttl <= 0s) { call vcl_beresp_hitmiss; } }
sub vcl_beresp_cookie { if (beresp.http.set-cookie) { call vcl_beresp_hitmiss; } }
sub vcl_beresp_control {
    if (beresp.http.surrogate-control) {
        if (beresp.http.surrogate-control ~ "(?i)no-store") { call vcl_beresp_hitmiss; }
    } elsif (beresp.http.cache-control ~ "(?i)private|no-(cache|store)") {
        call vcl_beresp_hitmiss;
    }
}
sub vcl_beresp_vary { if (beresp.http.vary == "*") { call vcl_beresp_hitmiss; } }
sub vcl_beresp_hitmiss { set beresp.uncacheable = true; return (deliver); }
"""


@cache
def built_in() -> vcl.Program:
    return vcl.parse(_TEXT, (Path(BUILT_IN),), Includes(Path()))
