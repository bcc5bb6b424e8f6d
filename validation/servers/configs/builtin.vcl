vcl 4.1;

backend default {
    .host = "@host";
    .port = "@port";
}

sub vcl_recv {
    if (req.method == "PURGE") {
        return (purge);
    }
}
