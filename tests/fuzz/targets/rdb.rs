//! Any bytes, taken as a snapshot or as the value in a `RESTORE` payload, give an error or values
//! that survive being written and read again. Values are decoded before any checksum is compared,
//! so checksums don't hold the fuzzer back.

#![no_main]

mod capped;

use tombola::unstable::rdb::{Dialect, Item, Reader, Target, dump};
use tombola::unstable::rdb_value::{decode_within, encode_as, layout_for};

fn check_value(dialect: Dialect, type_byte: u8, payload: &[u8]) {
    let Ok(value) = decode_within(dialect, type_byte, payload, None) else { return };
    let layout = layout_for(&value, Target::TOMBOLA);
    let sealed = dump::seal(layout, |out| encode_as(out, &value, layout));
    let opened = dump::open(&sealed).unwrap();
    let again = decode_within(opened.dialect, opened.type_byte, opened.payload, None).unwrap();
    assert_eq!(dump::seal(layout, |out| encode_as(out, &again, layout)), sealed);
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if let Ok(mut reader) = Reader::new(data) {
        let dialect = reader.dialect();
        while let Ok(Some(item)) = reader.next_item() {
            if let Item::Record(record) = item {
                check_value(dialect, record.type_byte, record.payload);
            }
        }
    } else if let Some((&type_byte, payload)) = data.split_first() {
        dump::open(data).ok();
        check_value(Dialect::Redis, type_byte, payload);
        check_value(Dialect::Valkey, type_byte, payload);
    }
});
