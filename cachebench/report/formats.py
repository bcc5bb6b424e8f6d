"""The file formats that each kind of result can be saved in."""

_TABLES = (".json", ".csv", ".parquet")
_PICTURES = (".png", ".svg")

FORMATS = {
    "replay": (*_TABLES, *_PICTURES, ".html"),
    "fit": (*_TABLES, *_PICTURES),
    "predict": (*_TABLES, *_PICTURES),
    "timers": _TABLES,
    "tune": _TABLES,
    "inspect": (*_TABLES, *_PICTURES),
    "sweep": (*_TABLES, *_PICTURES),
}
