//! Redis Cluster's slots. They have nothing to do with shards, and no index lists their keys.

use crc_fast::{CrcAlgorithm, checksum};

use crate::command::prelude::*;
use crate::store::hash_tag;

pub const SLOTS: i64 = 16_384;

fn slot_of(key: &[u8]) -> i64 {
    checksum(CrcAlgorithm::Crc16Xmodem, hash_tag(key)) as i64 % SLOTS
}

/// `CLUSTER KEYSLOT key`.
pub fn keyslot(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    cx.check_cluster()?;
    reply.integer(slot_of(args.bytes()?));
    Ok(())
}

/// `CLUSTER COUNTKEYSINSLOT slot`. O(n).
pub fn count_keys(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    cx.check_cluster()?;
    let slot @ 0..SLOTS = args.parse()? else { return Err(Error::new("ERR Invalid slot")) };
    reply.count(cx.keys.live_keys().iter().filter(|(key, _)| slot_of(key) == slot).count());
    Ok(())
}

/// `CLUSTER GETKEYSINSLOT slot count`. O(n).
pub fn get_keys(cx: &mut Context, mut args: Args, reply: &mut Reply) -> Result<(), Error> {
    cx.check_cluster()?;
    let (slot @ 0..SLOTS, count @ 0_i64..) = (args.parse()?, args.parse()?) else {
        return Err(Error::new("ERR Invalid slot or number of keys"));
    };
    let keys = cx.keys.live_keys();
    let found = keys.iter().map(|(key, _)| key).filter(|key| slot_of(key) == slot);
    reply.bulks(found.take(count as usize).collect::<Vec<_>>());
    Ok(())
}
