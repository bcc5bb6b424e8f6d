"""The file formats that each kind of result can be saved in."""

_TABLES = (".json", ".csv", ".parquet")
PICTURES = (".png", ".svg", ".pdf")

FORMATS = {
    "replay": (*_TABLES, *PICTURES, ".html"),
    "fleet": _TABLES,
    "fit": (*_TABLES, *PICTURES),
    "predict": (*_TABLES, *PICTURES),
    "timers": _TABLES,
    "timers_by_key": (*_TABLES, ".conf"),
    "fit_key": (".json", ".csv", *PICTURES),
    "tune": (*_TABLES, ".html", ".diff", ".patch"),
    "inspect": (*_TABLES, *PICTURES),
    "sweep": (*_TABLES, *PICTURES),
}
