"""What the commands of Redis 8.8 and Valkey 9.1 do to their keys.

A read is whatever the server counts in `keyspace_hits` or `keyspace_misses`.
"""

from typing import NamedTuple

from cachebench.trace.events import Operation

ALL = 1 << 30
COUNTED = -2
"""The argument before the first key says how many there are."""
STREAMS = -3
"""The keys are the first half of what follows the word STREAMS."""
NOTHING = len(Operation)

# Where a command's time to live comes from. Any other value names its unit, as SET's options do.
KEPT, CLEARED, EX, PX, EXAT, PXAT = range(6)
TTL_OPTIONS = {"keepttl": KEPT, "persist": CLEARED, "ex": EX, "px": PX, "exat": EXAT, "pxat": PXAT}

MODES = ("", "nx", "xx", "gt", "lt", "enx", "probe")
"""The values of the attribute `mode`. Most are Redis's own conditions. A write that never makes
its key, such as LPOP, is `xx`. A `probe`, such as EXISTS, is a read that is no use of its key."""
ALWAYS, NX, XX, GT, LT, ENX, PROBE = range(len(MODES))
MODE_OPTIONS = {"nx": NX, "xx": XX, "gt": GT, "lt": LT, "enx": ENX, "ifeq": XX, "ifdeq": XX}
COMPARISONS = ("ifeq", "ifne", "ifdeq", "ifdne")
"""The options that a value follows."""

TYPES = ("string", "hash", "list", "set", "zset", "stream")
STRING, HASH, LIST, SET, ZSET, STREAM = range(len(TYPES))
# What a write does to the elements of a collection.
UNCHANGED, ADDS, ADDS_ONE, REMOVES, REMOVES_ONE, TRIMS = range(6)


class Effect(NamedTuple):
    operation: int
    first: int = 0
    """The first key's place among the arguments."""
    span: int = 1
    """How many arguments from there hold keys. -1 is all but the last."""
    step: int = 1
    value: int = 0
    """How far behind its key the whole value stands; 0 if it is not logged."""
    ttl: int = KEPT
    mode: int = ALWAYS
    options: int = 0
    """The place from which options may follow; 0 if it has none that matter."""
    type: int = STRING
    elements: int = UNCHANGED
    stride: int = 1
    """The arguments for each element. They are the last of the command."""
    member: int = 0
    """Which of an element's arguments names it."""


_READ, _WRITE, _DELETE, _EXPIRE = Operation
_STORE = Effect(_WRITE, ttl=CLEARED)


def _adds(type: int, stride: int = 1, member: int = 0, mode: int = ALWAYS) -> tuple[Effect]:
    return (Effect(_WRITE, mode=mode, type=type, elements=ADDS, stride=stride, member=member),)


def _shrinks(type: int, elements: int, first: int = 0, span: int = 1) -> Effect:
    return Effect(_WRITE, first, span, mode=XX, type=type, elements=elements)


_EFFECTS: dict[str, tuple[Effect, ...]] = {
    """
    get getrange substr strlen getbit bitcount bitpos bitfield_ro digest dump
    hget hmget hgetall hkeys hvals hlen hexists hstrlen hrandfield hscan
    httl hpttl hexpiretime hpexpiretime hgetex
    lindex lrange llen lpos sort sort_ro smembers sismember smismember scard srandmember sscan
    zrange zrevrange zrangebyscore zrevrangebyscore zrangebylex zrevrangebylex zscore zmscore
    zrank zrevrank zcard zcount zlexcount zrandmember zscan
    geopos geodist geohash geosearch georadius georadiusbymember georadius_ro georadiusbymember_ro
    xrange xrevrange xlen xpending xack xclaim xautoclaim
    vcard vdim vemb vgetattr vinfo vismember vlinks vrandmember vrange vsim
    arcount arget argetrange argrep arinfo arlastitems arlen armget arnext arop arscan
    json.get json.type json.strlen json.arrlen json.objkeys json.objlen
    """: (Effect(_READ),),
    "mget touch sinter sunion sdiff pfcount": (Effect(_READ, span=ALL),),
    "zunion zinter zdiff zintercard sintercard": (Effect(_READ, 1, COUNTED),),
    "xread xreadgroup": (Effect(_READ, span=STREAMS),),
    "xinfo": (Effect(_READ, 1),),
    "json.mget": (Effect(_READ, span=-1),),
    "lcs": (Effect(_READ, span=2),),
    "exists": (Effect(_READ, span=ALL, mode=PROBE),),
    "type ttl pttl expiretime pexpiretime": (Effect(_READ, mode=PROBE),),
    "object": (Effect(_READ, 1, mode=PROBE),),
    "getdel": (Effect(_READ), Effect(_DELETE)),
    "getex": (Effect(_READ), Effect(_EXPIRE, options=1)),
    "getset": (Effect(_READ), Effect(_WRITE, value=1, ttl=CLEARED)),
    "set": (Effect(_WRITE, value=1, ttl=CLEARED, options=2),),
    "set+get": (Effect(_READ), Effect(_WRITE, value=1, ttl=CLEARED, options=2)),
    "setnx": (Effect(_WRITE, value=1, ttl=CLEARED, mode=NX),),
    "setex": (Effect(_WRITE, value=2, ttl=EX),),
    "psetex": (Effect(_WRITE, value=2, ttl=PX),),
    "mset": (Effect(_WRITE, span=ALL, step=2, value=1, ttl=CLEARED),),
    "msetnx": (Effect(_WRITE, span=ALL, step=2, value=1, ttl=CLEARED, mode=NX),),
    "msetex": (Effect(_WRITE, 1, COUNTED, step=2, value=1, ttl=CLEARED, options=1),),
    "increx": (Effect(_WRITE, options=1),),
    "json.set setrange restore": (Effect(_WRITE, value=2),),
    "json.mset": (Effect(_WRITE, span=ALL, step=3, value=2),),
    """
    setbit bitfield incr decr incrby decrby incrbyfloat pfadd
    vadd arset armset arinsert arring json.merge
    """: (Effect(_WRITE),),
    """
    lset hexpire hpexpire hexpireat hpexpireat hpersist xsetid xnack vrem vsetattr
    ardel ardelrange arseek json.del json.arrappend json.numincrby
    """: (Effect(_WRITE, mode=XX),),
    "append": _adds(STRING),
    "hset hsetnx hsetex hmset hincrby hincrbyfloat": _adds(HASH, stride=2),
    "lpush rpush": _adds(LIST),
    "lpushx rpushx": _adds(LIST, mode=XX),
    "sadd": _adds(SET),
    "zadd zincrby": _adds(ZSET, stride=2, member=1),
    "geoadd": _adds(ZSET, stride=3, member=2),
    "xadd": (Effect(_WRITE, type=STREAM, elements=ADDS_ONE),),
    "linsert": (Effect(_WRITE, mode=XX, type=LIST, elements=ADDS_ONE),),
    "hdel": (_shrinks(HASH, REMOVES),),
    "hgetdel": (_shrinks(HASH, REMOVES_ONE),),
    "lpop rpop lrem": (_shrinks(LIST, REMOVES_ONE),),
    "ltrim": (_shrinks(LIST, TRIMS),),
    "blpop brpop": (_shrinks(LIST, REMOVES_ONE, span=-1),),
    "lmpop": (_shrinks(LIST, REMOVES_ONE, 1, COUNTED),),
    "blmpop": (_shrinks(LIST, REMOVES_ONE, 2, COUNTED),),
    "lmove blmove rpoplpush brpoplpush": (
        _shrinks(LIST, REMOVES_ONE),
        Effect(_WRITE, 1, type=LIST, elements=ADDS_ONE),
    ),
    "srem": (_shrinks(SET, REMOVES),),
    "spop": (_shrinks(SET, REMOVES_ONE),),
    "smove": (_shrinks(SET, REMOVES_ONE), Effect(_WRITE, 1, type=SET, elements=ADDS)),
    "zrem": (_shrinks(ZSET, REMOVES),),
    "zpopmin zpopmax zremrangebyscore zremrangebyrank zremrangebylex": (
        _shrinks(ZSET, REMOVES_ONE),
    ),
    "bzpopmin bzpopmax": (_shrinks(ZSET, REMOVES_ONE, span=-1),),
    "zmpop": (_shrinks(ZSET, REMOVES_ONE, 1, COUNTED),),
    "bzmpop": (_shrinks(ZSET, REMOVES_ONE, 2, COUNTED),),
    "xdel xdelex xackdel xtrim": (_shrinks(STREAM, REMOVES_ONE),),
    "sinterstore sunionstore sdiffstore": (Effect(_READ, 1, ALL), _STORE),
    "zunionstore zinterstore zdiffstore": (Effect(_READ, 2, COUNTED), _STORE),
    "zrangestore geosearchstore": (Effect(_READ, 1), _STORE),
    "pfmerge": (Effect(_READ, span=ALL), Effect(_WRITE)),
    "bitop": (Effect(_READ, 2, ALL), Effect(_WRITE, 1, ttl=CLEARED)),
    "copy": (Effect(_READ), Effect(_WRITE, 1)),
    "rename renamenx": (Effect(_DELETE), Effect(_WRITE, first=1)),
    "del unlink": (Effect(_DELETE, span=ALL),),
    "delex delifeq move": (Effect(_DELETE),),
    "expire": (Effect(_EXPIRE, ttl=EX, options=2),),
    "pexpire": (Effect(_EXPIRE, ttl=PX, options=2),),
    "expireat": (Effect(_EXPIRE, ttl=EXAT, options=2),),
    "pexpireat": (Effect(_EXPIRE, ttl=PXAT, options=2),),
    "persist": (Effect(_EXPIRE, ttl=CLEARED),),
    "flushall flushdb swapdb": (Effect(NOTHING),),
    "other": (Effect(NOTHING),),
}
KINDS = tuple(_EFFECTS.values())
"""Commands that do alike are of one kind, which has one or two effects."""

_KIND_OF = {name: kind for kind, names in enumerate(_EFFECTS) for name in names.split()}


def kind_of(command: str) -> int:
    return _KIND_OF.get(command.lower(), _KIND_OF["other"])
