//! What each command's requests look like, in a notation close to the manual's.
//!
//! | form | yields |
//! |---|---|
//! | `WORD`, `0` | itself |
//! | `word` | an argument of that class, from [`crate::words`] |
//! | `( a \| b )` | one of the alternatives |
//! | `[ a \| b ]` | one of them, or nothing |
//! | `{ a \| b }` | up to three of them in any order, repeats and conflicts included |
//! | `+( a )` | one or more |
//! | `#( a )` | a number, and then that many |
//! | `=( a )` | as many as the last `#` said |
//!
//! A command with several lines is sent more often.

use crate::families::FAMILIES;

/// Each sequence opens with some of these, so that most commands find something to work on.
const FILLERS: &[&str] = &[
    "SADD set +( member )",
    "HSET hash +( member value )",
    "ZADD zset +( score member )",
    "ZADD lexset +( 0 member )",
    "RPUSH list +( member )",
    "SET string value",
];

const COMMANDS: &[&str] = &[
    // Sets
    "SCARD set",
    "SDIFF +( set )",
    "SDIFFSTORE set +( set )",
    "SINTER +( set )",
    "SINTERCARD #( set ) { LIMIT count }",
    "SINTERSTORE set +( set )",
    "SISMEMBER set member",
    "SMEMBERS set",
    "SMISMEMBER set +( member )",
    "SMOVE set set member",
    "SPOP set [ count ]",
    "SRANDMEMBER set [ index ]",
    "SREM set +( member )",
    "SSCAN set cursor { MATCH pattern | COUNT count | COUNT 1000 | NOVALUES }",
    "SUNION +( set )",
    "SUNIONSTORE set +( set )",
    // Hashes
    "HDEL hash +( member )",
    "HEXISTS hash member",
    "HGET hash member",
    "HGETALL hash",
    "HINCRBY hash member integer",
    "HINCRBYFLOAT hash member float",
    "HKEYS hash",
    "HLEN hash",
    "HMGET hash +( member )",
    "HMSET hash +( member value )",
    "HRANDFIELD hash [ index | index WITHVALUES ]",
    "HSCAN hash cursor { MATCH pattern | COUNT count | COUNT 1000 | NOVALUES }",
    "HSETNX hash member value",
    "HSTRLEN hash member",
    "HVALS hash",
    // Fields that expire
    "HEXPIRE hash lifetime [ NX | XX | GT | LT ] FIELDS #( member )",
    "HEXPIREAT hash second [ NX | XX | GT | LT ] FIELDS #( member )",
    "HEXPIRETIME hash FIELDS #( member )",
    "HPEXPIRE hash lifetime { NX | XX | GT | LT } FIELDS #( member ) { NX | XX | GT | LT }",
    "HGETEX hash FIELDS #( member ) { EX lifetime | PXAT millisecond | PERSIST }",
    "HSETEX hash FIELDS #( member value ) { FNX | FXX | EX lifetime | PXAT millisecond | KEEPTTL }",
    "HGETDEL hash FIELDS #( member )",
    "HGETEX hash [ EX lifetime | PX lifetime | EXAT second | PXAT millisecond | PERSIST ] FIELDS #( member )",
    "HPERSIST hash FIELDS #( member )",
    "HPEXPIRE hash lifetime [ NX | XX | GT | LT ] FIELDS #( member )",
    "HPEXPIREAT hash millisecond [ NX | XX | GT | LT ] FIELDS #( member )",
    "HPEXPIRETIME hash FIELDS #( member )",
    "HPTTL hash FIELDS #( member )",
    "HSETEX hash [ FNX | FXX ] [ EX lifetime | PX lifetime | EXAT second | PXAT millisecond | KEEPTTL ] FIELDS #( member value )",
    "HTTL hash FIELDS #( member )",
    // Sorted sets
    "BZMPOP timeout #( zset ) ( MIN | MAX ) [ COUNT count ]",
    "BZPOPMAX +( zset ) timeout",
    "BZPOPMIN +( zset ) timeout",
    "ZADD zset { NX | XX | GT | LT | CH | INCR } +( score member )",
    "ZADD zset { NX | XX | GT | LT | CH } INCR score member",
    "ZCARD zset",
    "ZCOUNT zset min max",
    "ZDIFF #( zset | zset | set ) [ WITHSCORES ]",
    "ZDIFFSTORE zset #( zset | zset | set )",
    "ZINCRBY zset score member",
    "ZINTER #( zset | zset | set ) { WEIGHTS =( score ) | AGGREGATE ( SUM | MIN | MAX ) | WITHSCORES }",
    "ZINTERCARD #( zset | zset | set ) { LIMIT count }",
    "ZINTERSTORE zset #( zset | zset | set ) { WEIGHTS =( score ) | AGGREGATE ( SUM | MIN | MAX ) }",
    "ZLEXCOUNT lexset lexmin lexmax",
    "ZMPOP #( zset ) ( MIN | MAX ) [ COUNT count ]",
    "ZMSCORE zset +( member )",
    "ZPOPMAX zset [ count ]",
    "ZPOPMIN zset [ count ]",
    "ZRANDMEMBER zset [ index | index WITHSCORES ]",
    "ZRANGE zset index index { REV | WITHSCORES | WITHSCORES | LIMIT count index }",
    "ZRANGE zset min max BYSCORE { WITHSCORES | LIMIT index index }",
    "ZRANGE zset max min BYSCORE REV { WITHSCORES | LIMIT index index }",
    "ZRANGE lexset lexmin lexmax BYLEX { WITHSCORES | LIMIT index index }",
    "ZRANGE lexset lexmax lexmin BYLEX REV { WITHSCORES | LIMIT index index }",
    "ZRANGEBYLEX lexset lexmin lexmax { LIMIT index index }",
    "ZRANGEBYSCORE zset min max { WITHSCORES | LIMIT index index }",
    "ZRANGESTORE zset zset index index [ REV ]",
    "ZRANGESTORE zset zset min max BYSCORE { LIMIT index index }",
    "ZRANGESTORE zset zset max min BYSCORE REV { LIMIT index index }",
    "ZRANGESTORE zset lexset lexmin lexmax BYLEX { LIMIT index index }",
    "ZRANGESTORE zset lexset lexmax lexmin BYLEX REV { LIMIT index index }",
    "ZRANK zset member [ WITHSCORE ]",
    "ZREM zset +( member )",
    "ZREMRANGEBYLEX lexset lexmin lexmax",
    "ZREMRANGEBYRANK zset index index",
    "ZREMRANGEBYSCORE zset min max",
    "ZREVRANGE zset index index [ WITHSCORES ]",
    "ZREVRANGEBYLEX lexset lexmax lexmin { LIMIT index index }",
    "ZREVRANGEBYSCORE zset max min { WITHSCORES | LIMIT index index }",
    "ZREVRANK zset member [ WITHSCORE ]",
    "ZSCAN zset cursor { MATCH pattern | COUNT count | COUNT 1000 | NOSCORES }",
    "ZSCORE zset member",
    "ZUNION #( zset | zset | set ) { WEIGHTS =( score ) | AGGREGATE ( SUM | MIN | MAX ) | WITHSCORES }",
    "ZUNIONSTORE zset #( zset | zset | set ) { WEIGHTS =( score ) | AGGREGATE ( SUM | MIN | MAX ) }",
    // Strings
    "APPEND string value",
    "DECR string",
    "DECRBY string integer",
    "GET string",
    "GETDEL string",
    "GETEX string { EX lifetime | PX lifetime | EXAT second | PXAT millisecond | PERSIST }",
    "GETRANGE string index index",
    "GETSET string value",
    "INCR string",
    "INCRBY string integer",
    "INCRBYFLOAT string float",
    "MGET +( string )",
    "MSET +( string value )",
    "MSETNX +( string value )",
    "PSETEX string lifetime value",
    "SET string value { NX | XX | GET | KEEPTTL | EX lifetime | PX lifetime | EXAT second | PXAT millisecond }",
    "SETEX string lifetime value",
    "SETNX string value",
    "SETRANGE string count value",
    "STRLEN string",
    "SUBSTR string index index",
    // Lists
    "BLMOVE list list ( LEFT | RIGHT ) ( LEFT | RIGHT ) timeout",
    "BLMPOP timeout #( list ) ( LEFT | RIGHT ) [ COUNT count ]",
    "BLPOP +( list ) timeout",
    "BRPOP +( list ) timeout",
    "BRPOPLPUSH list list timeout",
    "LINDEX list index",
    "LINSERT list ( BEFORE | AFTER ) member member",
    "LLEN list",
    "LMOVE list list ( LEFT | RIGHT ) ( LEFT | RIGHT )",
    "LMPOP #( list ) ( LEFT | RIGHT ) [ COUNT count ]",
    "LPOP list [ count ]",
    "LPOS list member { RANK index | COUNT count }",
    "LPOS list member { RANK index | COUNT count | MAXLEN count }",
    "LPUSH list +( member )",
    "LPUSHX list +( member )",
    "LRANGE list index index",
    "LREM list index member",
    "LSET list index member",
    "LTRIM list index index",
    "RPOP list [ count ]",
    "RPOPLPUSH list list",
    "RPUSHX list +( member )",
    // Keys
    "COPY key key { DB database | REPLACE }",
    "DEL +( key )",
    "DUMP key",
    "EXISTS +( key )",
    "EXPIRE key lifetime { NX | XX | GT | LT }",
    "EXPIREAT key second { NX | XX | GT | LT }",
    "EXPIRETIME key",
    "KEYS pattern",
    "MEMORY USAGE key [ SAMPLES count ]",
    "MOVE key database",
    "OBJECT ENCODING key",
    "OBJECT FREQ key",
    "OBJECT IDLETIME key",
    "OBJECT REFCOUNT key",
    "PERSIST key",
    "PEXPIRE key lifetime { NX | XX | GT | LT }",
    "PEXPIREAT key millisecond { NX | XX | GT | LT }",
    "PEXPIRETIME key",
    "PTTL key",
    "RANDOMKEY",
    "RENAME key key",
    "RENAMENX key key",
    "RESTORE key ( 0 | lifetime ) payload { REPLACE | REPLACE | IDLETIME count | FREQ count }",
    "RESTORE key millisecond payload ABSTTL [ REPLACE ]",
    "SCAN cursor { MATCH pattern | COUNT count | COUNT 1000 | TYPE type }",
    "TOUCH +( key )",
    "TTL key",
    "TYPE key",
    "UNLINK +( key )",
    // Databases and the connection
    "DBSIZE",
    "ECHO value",
    "PING [ value ]",
    "TIME",
    "UNWATCH",
    "WATCH +( key )",
];

/// These take the data out of sight or upset a transaction, so they are sent less often.
pub const UPHEAVALS: &[&str] = &[
    "DISCARD",
    "EXEC",
    "FLUSHALL [ SYNC | ASYNC ]",
    "FLUSHDB [ SYNC | ASYNC ]",
    "MULTI",
    "RESET",
    "SELECT database",
    "SWAPDB database database",
];

pub fn fillers() -> impl Iterator<Item = &'static str> {
    FILLERS.iter().chain(FAMILIES.iter().flat_map(|family| family.fillers)).copied()
}

/// All but the upheavals.
pub fn usual() -> impl Iterator<Item = &'static str> {
    let commands = COMMANDS.iter().chain(FAMILIES.iter().flat_map(|family| family.commands));
    fillers().chain(commands.copied())
}

pub fn all() -> impl Iterator<Item = &'static str> {
    usual().chain(UPHEAVALS.iter().copied())
}

/// The command that a line is about.
pub fn name(line: &str) -> &str {
    line.split_once(' ').map_or(line, |(name, _)| name)
}

pub enum Form {
    Literal(&'static str),
    Class(&'static str),
    /// The opening bracket, and the alternatives.
    Group(&'static str, Vec<Vec<Form>>),
}

pub fn parse(line: &'static str) -> Vec<Form> {
    alternatives(&mut line.split(' ')).remove(0)
}

fn alternatives(tokens: &mut impl Iterator<Item = &'static str>) -> Vec<Vec<Form>> {
    let (mut all, mut current) = (Vec::new(), Vec::new());
    while let Some(token) = tokens.next() {
        match token {
            ")" | "]" | "}" => break,
            "|" => all.push(std::mem::take(&mut current)),
            _ if token.ends_with(['(', '[', '{']) => {
                current.push(Form::Group(token, alternatives(tokens)));
            }
            _ if token.starts_with(char::is_lowercase) => current.push(Form::Class(token)),
            _ => current.push(Form::Literal(token)),
        }
    }
    all.push(current);
    all
}
