# Many ways to treat a request. A test runs it in a real Varnish, with the capitals filled in.
vcl 4.1;
import std;
import cookie;

backend origin { .host = "127.0.0.1"; .port = "ORIGIN"; }
acl staff { "127.0.0.0"/8; ! "127.0.0.2"; }

sub classify {
    if (req.http.User-Agent ~ "(?i)iphone|android") {
        set req.http.X-Device = "phone";
        return;
    }
    set req.http.X-Device = "desk";
}

sub vcl_recv {
    set req.http.Host = regsub(req.http.Host, "^www\.", "");
    set req.url = std.querysort(regsub(req.url, "^/old/(\d+)", "/a/\1"));
    set req.url = regsub(regsuball(req.url, "utm=[^&]*&?", ""), "[?&]$", "");
    if (req.method == "PURGE") {
        if (client.ip !~ staff) { return (synth(405)); }
        return (purge);
    }
    if (req.url ~ "^/gone/") {
        return (synth(410));
    } elsif (req.url ~ "^/off/" || (req.url ~ "^/e/" && !req.http.Accept-Language)) {
        return (pass);
    } else if (req.url ~ {"\.(png|css)($|\?)"}) {
        set req.url = std.tolower(req.url);
        unset req.http.Cookie;
    }
    set req.hash_always_miss = req.url ~ "zone=0";
    call classify;
}

/* Subroutines of one name are joined. */
sub vcl_recv {
    cookie.parse(req.http.Cookie);
    cookie.keep("user");
    if (!cookie.isset("user")) { unset req.http.Cookie; }
}

sub vcl_hash {
    if (req.url ~ "^/c/") { hash_data(req.http.X-Device + "!"); }
    if (req.url ~ "^/d/") { hash_data(regsub(req.url, "\?.*", "")); return (lookup); }
}

sub vcl_backend_response {
    if (bereq.url ~ "^/private/" && beresp.ttl >= 0s) {
        set beresp.ttl = 30m * 2;
        return (deliver);
    }
    if (bereq.url ~ "^/b/" && beresp.status != 404) { set beresp.uncacheable = true; }
}
