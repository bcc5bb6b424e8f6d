"""What Redis's commands do to their keys."""

from typing import NamedTuple

from cachebench.trace.events import Operation

ALL = 1 << 30
COUNTED = -2
"""The argument before the first key says how many there are."""
NOTHING = len(Operation)

# Where a command's time to live comes from. Any other value names its unit, as SET's options do.
KEPT, CLEARED, OPTION_OR_CLEARED, OPTION_OR_KEPT = range(4)
EX, PX, EXAT, PXAT = range(4, 8)
OPTIONS = {"keepttl": KEPT, "persist": CLEARED, "ex": EX, "px": PX, "exat": EXAT, "pxat": PXAT}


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


_READ, _WRITE, _DELETE, _EXPIRE = Operation
_EFFECTS: dict[str, tuple[Effect, ...]] = {
    """
    get getrange substr strlen getbit bitcount bitpos bitfield_ro
    hget hgetex hmget hgetall hkeys hvals hlen hexists hstrlen hrandfield hscan
    lindex lrange llen lpos sort_ro smembers sismember smismember scard srandmember sscan
    zrange zrevrange zrangebyscore zrevrangebyscore zrangebylex zrevrangebylex zscore zmscore
    zrank zrevrank zcard zcount zlexcount zrandmember zscan
    geopos geodist geohash geosearch georadius_ro georadiusbymember_ro
    xrange xrevrange xlen json.get
    """: (Effect(_READ),),
    "mget sinter sunion sdiff pfcount": (Effect(_READ, span=ALL),),
    "zunion zinter zdiff zintercard sintercard": (Effect(_READ, 1, COUNTED),),
    "json.mget": (Effect(_READ, span=-1),),
    "lcs": (Effect(_READ, span=2),),
    "getdel": (Effect(_READ), Effect(_DELETE)),
    "getex": (Effect(_READ), Effect(_EXPIRE, ttl=OPTION_OR_KEPT)),
    "getset": (Effect(_READ), Effect(_WRITE, value=1, ttl=CLEARED)),
    "set": (Effect(_WRITE, value=1, ttl=OPTION_OR_CLEARED),),
    "setnx": (Effect(_WRITE, value=1, ttl=CLEARED),),
    "setex": (Effect(_WRITE, value=2, ttl=EX),),
    "psetex": (Effect(_WRITE, value=2, ttl=PX),),
    "mset msetnx": (Effect(_WRITE, span=ALL, step=2, value=1, ttl=CLEARED),),
    """
    append setrange setbit bitfield incr decr incrby decrby incrbyfloat
    hset hsetnx hsetex hmset hdel hincrby hincrbyfloat lpush rpush lpushx rpushx lpop rpop
    lset linsert lrem ltrim sadd srem spop zadd zincrby zrem zpopmin zpopmax
    zremrangebyscore zremrangebyrank zremrangebylex pfadd pfmerge geoadd xadd xdel xtrim
    json.set json.merge json.del json.arrappend json.numincrby hgetdel restore
    """: (Effect(_WRITE),),
    """
    sinterstore sunionstore sdiffstore zunionstore zinterstore zdiffstore zrangestore
    geosearchstore
    """: (Effect(_WRITE, ttl=CLEARED),),
    "lmove blmove rpoplpush brpoplpush smove": (Effect(_WRITE, span=2),),
    "blpop brpop bzpopmin bzpopmax": (Effect(_WRITE, span=-1),),
    "lmpop zmpop": (Effect(_WRITE, 1, COUNTED),),
    "blmpop bzmpop": (Effect(_WRITE, 2, COUNTED),),
    "json.mset": (Effect(_WRITE, span=ALL, step=3),),
    "copy bitop": (Effect(_WRITE, first=1),),
    "rename renamenx": (Effect(_DELETE), Effect(_WRITE, first=1)),
    "del unlink": (Effect(_DELETE, span=ALL),),
    "expire": (Effect(_EXPIRE, ttl=EX),),
    "pexpire": (Effect(_EXPIRE, ttl=PX),),
    "expireat": (Effect(_EXPIRE, ttl=EXAT),),
    "pexpireat": (Effect(_EXPIRE, ttl=PXAT),),
    "persist": (Effect(_EXPIRE, ttl=CLEARED),),
    "exists touch": (Effect(NOTHING, span=ALL),),
    "flushall flushdb": (Effect(NOTHING),),
    "other": (Effect(NOTHING),),
}
KINDS = tuple(_EFFECTS.values())
"""Commands that do alike are of one kind, which has one or two effects."""

_KIND_OF = {name: kind for kind, names in enumerate(_EFFECTS) for name in names.split()}


def kind_of(command: str) -> int:
    return _KIND_OF.get(command.lower(), _KIND_OF["other"])
